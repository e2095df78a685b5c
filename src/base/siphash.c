#include "base/siphash.h"

static uint64_t rotate(uint64_t word, unsigned bits)
{
    return word << bits | word >> (64 - bits);
}

static inline void stir(uint64_t state[4])
{
    state[0] += state[1];
    state[2] += state[3];
    state[1] = rotate(state[1], 13) ^ state[0];
    state[3] = rotate(state[3], 16) ^ state[2];
    state[0] = rotate(state[0], 32) + state[3];
    state[2] += state[1];
    state[1] = rotate(state[1], 17) ^ state[2];
    state[3] = rotate(state[3], 21) ^ state[0];
    state[2] = rotate(state[2], 32);
}

static inline void absorb(uint64_t state[4], uint64_t word)
{
    state[3] ^= word;
    stir(state);
    state[0] ^= word;
}

static inline uint64_t little_endian(struct slice input, size_t from, size_t count)
{
    uint64_t word = 0;
    for (size_t at = 0; at < count; at++)
        word |= (uint64_t)(unsigned char)input.data[from + at] << (8 * at);
    return word;
}

uint64_t siphash_of(struct slice input, const uint64_t key[2])
{
    uint64_t state[4] = {key[0] ^ 0x736f6d6570736575U, key[1] ^ 0x646f72616e646f6dU,
                         key[0] ^ 0x6c7967656e657261U, key[1] ^ 0x7465646279746573U};
    size_t at = 0;
    for (; input.length - at >= 8; at += 8)
        absorb(state, little_endian(input, at, 8));
    absorb(state, little_endian(input, at, input.length - at) | (uint64_t)input.length << 56);
    state[2] ^= 0xff;
    for (int round = 0; round < 3; round++)
        stir(state);
    return state[0] ^ state[1] ^ state[2] ^ state[3];
}
