<?php
// One request: counts a visit in the session that the first argument names, and prints the count.
// With a second argument it holds the session open until its standard input ends.
session_id($argv[1]);
session_start() or exit(1);
$visits = $_SESSION['visits'] = ($_SESSION['visits'] ?? 0) + 1;
if ($argc > 2) {
    stream_get_contents(STDIN);
}
session_write_close() or exit(1);
echo $visits;
