/* What the two framers have in common. A framer is given all the bytes from the start of the next
 * message. It remembers offsets only, so the bytes may move between calls. */
#ifndef RESP_FRAME_H
#define RESP_FRAME_H

enum frame_status {
    FRAME_DONE,
    FRAME_MORE,
    FRAME_ERROR,
};

#endif
