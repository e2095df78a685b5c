"""The commands that the differential test draws from. grammar.py explains the notation."""

from rig import server_is_at_least


def lines(text):
    return [line.strip() for line in text.replace("\\\n", " ").strip().splitlines()]


# How a key of each kind first gets its contents.
FILL = {
    "string": ["SET KEY ($value|$value|$index)"],
    "list": ["RPUSH KEY {$member} {$positive}"],
    "set": ["SADD KEY $positive {$positive} [{$member} {$member}]"],
    "zset": ["ZADD KEY $score $positive {$score $member} {$score $member}"],
    "hash": ["HSET KEY {$member $value}"],
    "stream": ["XADD KEY 1-0 f $value", "XADD KEY 2-1 f $value", "XGROUP CREATE KEY g 0",
               "(XCLAIM KEY g c1 0 1-0 FORCE|XADD KEY 3-0 f $value)"],
    "hll": ["PFADD KEY {$member}"],
    "geo": ["GEOADD KEY $longitude $latitude a {$longitude $latitude $member}"],
}

STRINGS = lines("""
    SET @string $value [NX|XX] [GET] [EX $seconds|PX $milliseconds|EXAT $date|KEEPTTL]
    (GET|get|GETDEL|STRLEN|INCR|DECR) @string
    (SETNX|GETSET|APPEND) @string $value
    (SETEX @string $seconds|PSETEX @string $milliseconds) $value
    GETEX @string [EX $seconds|PXAT $millidate|PERSIST]
    (INCRBY|DECRBY|INCRBYFLOAT) @string $weight
    (GETRANGE|SUBSTR) @string $index $index
    SETRANGE @string $count $value
    (SETBIT @string $offset $bit|GETBIT @string $offset)
    (BITCOUNT @string|BITPOS @string $bit) [$index $index [BYTE|BIT]]
    BITFIELD @string {GET u4 $offset|SET i8 $offset $index|OVERFLOW SAT INCRBY u2 $offset 3}
    BITFIELD_RO @string GET i5 $offset
    (PFADD @hll {$member}|PFCOUNT @hll)
""")

LISTS = lines("""
    (LPUSH|RPUSH|LPUSHX|RPUSHX) @list {$member}
    (LPOP|RPOP) @list [$count]
    (LRANGE|LTRIM) @list $index $index
    (LLEN @list|LINDEX @list $index)
    (LSET|LREM) @list $index $member
    LINSERT @list (BEFORE|AFTER) $member $member
    LPOS @list $member [RANK $index] [COUNT $count]
    LMPOP 1 @list (LEFT|RIGHT) [COUNT $count]
    (SORT|SORT_RO) (@list|@set|@zset) [LIMIT $count $count] [DESC] [ALPHA]
""")

SETS = lines("""
    (SADD|SREM|SMISMEMBER) @set {$member}
    (SCARD|SMEMBERS) @set
    SISMEMBER @set $member
    (SPOP|SRANDMEMBER) @set 1000
    SSCAN @set 0 COUNT 1000
""")

SORTED_SETS = lines("""
    ZADD @zset [NX|XX] [GT|LT] [CH] [INCR] {$score $member}
    ZINCRBY @zset $score $member
    (ZREM|ZMSCORE) @zset {$member}
    (ZSCORE|ZRANK|ZREVRANK) @zset $member
    (ZCARD @zset|ZRANDMEMBER @zset 1000)
    (ZRANGE|ZREVRANGE) @zset $index $index [WITHSCORES]
    (ZRANGEBYSCORE @zset $low $high|ZREVRANGEBYSCORE @zset $high $low) [WITHSCORES] [LIMIT 0 2]
    (ZCOUNT|ZREMRANGEBYSCORE) @zset $low $high
    ZREMRANGEBYRANK @zset $index $index
    (ZPOPMIN|ZPOPMAX) @zset [$count]
    ZMPOP 1 @zset (MIN|MAX) [COUNT $count]
    GEOADD @geo [NX|XX] {$longitude $latitude $member}
    ((GEOPOS|GEOHASH) @geo {$member}|GEODIST @geo a $member [km])
    GEOSEARCH @geo FROMLONLAT $longitude $latitude BYRADIUS $radius km ASC [WITHDIST] [WITHCOORD]
    (GEORADIUS_RO @geo $longitude $latitude|GEORADIUSBYMEMBER @geo a) $radius km DESC [WITHHASH]
""")

HASHES = lines("""
    (HSET|HMSET) @hash {$member $value}
    HSETNX @hash $member $value
    (HGET|HEXISTS|HSTRLEN) @hash $member
    (HDEL|HMGET) @hash {$member}
    (HGETALL|HKEYS|HVALS|HLEN) @hash
    (HINCRBY|HINCRBYFLOAT) @hash $member $weight
    (HRANDFIELD @hash 1000|HSCAN @hash 0 COUNT 1000)
""")

STREAM_WRITES = lines("""
    XADD @stream [NOMKSTREAM] [MAXLEN $count] ($id|9-*) {$member $value}
    XGROUP CREATE @stream $group (0|$) [MKSTREAM]
    XACK @stream $group {$id}
""")

STREAMS = STREAM_WRITES + lines("""
    (XLEN @stream|XINFO GROUPS @stream|XPENDING @stream $group)
    (XRANGE @stream - +|XREVRANGE @stream + $id) [COUNT $count]
    (XDEL @stream {$id}|XTRIM @stream (MAXLEN $count|MINID $id)|XSETID @stream $id)
    XGROUP (DESTROY @stream $group|SETID @stream $group $id|DELCONSUMER @stream $group $consumer)
    (XCLAIM|XAUTOCLAIM) @stream $group $consumer 0 $id [JUSTID]
""")

ONE_STREAM_READS = lines("""
    XREAD [COUNT $count] STREAMS @stream ($id|0|$)
    XREADGROUP GROUP $group $consumer [COUNT $count] [NOACK] STREAMS @stream (>|0)
""")

LIFETIMES = lines("""
    (EXPIRE @any $seconds|PEXPIRE @any $milliseconds) [NX|XX]
    (EXPIREAT @any $date|PEXPIREAT @any $millidate) [NX|XX|GT|LT]
    (TTL|PTTL|EXPIRETIME|PEXPIRETIME|PERSIST|TYPE) @any
""")

SINGLE_KEY = STRINGS + LISTS + SETS + SORTED_SETS + HASHES + STREAMS + LIFETIMES + lines("""
    (DEL|UNLINK|EXISTS|TOUCH) @any
    RESTORE @any (0|$milliseconds) $dump [REPLACE]
    (PING [$value]|ECHO $value|NOSUCHCOMMAND [$member])
""")

# Keeps the keys changing, and refills what pops and moves drain.
BACKGROUND = LIFETIMES + STREAM_WRITES + lines("""
    SET @string $value [EX $seconds]
    RPUSH @list {$member}
    SADD @set {$member}
    ZADD @zset {$score $member}
    (GET @string|LRANGE @list 0 -1|SMEMBERS @set|ZRANGE @zset 0 -1 WITHSCORES)
    DEL @any
""")

SPLIT = lines("""
    MGET {{@string|@any}}
    MSET {{(@string|@absent) $value}}
    (EXISTS|TOUCH) {{@any}}
    (DEL|UNLINK) {@any}
""")

STAGED_SETS = lines("""
    (SUNION|SINTER|SDIFF) @set {@set}
    (SUNIONSTORE|SINTERSTORE|SDIFFSTORE) (@set|@any) {@set}
    SINTERCARD #set [LIMIT $count]
    (ZUNION|ZINTER) (#zset|2 @zset @set WEIGHTS $weight $weight) [AGGREGATE (MIN|MAX)] [WITHSCORES]
    (ZUNIONSTORE|ZINTERSTORE) (@zset|@any) (#zset|2 @set @zset WEIGHTS 2 $weight) [AGGREGATE MAX]
    (ZDIFF #zset [WITHSCORES]|ZDIFFSTORE (@zset|@any) #zset)
    ZINTERCARD #zset [LIMIT $count]
    ZRANGESTORE (@zset|@any) @zset ($index $index [REV]|$low $high BYSCORE [LIMIT 0 $count])
    ZRANGESTORE @zset @zset - + BYLEX [LIMIT 0 $count]
""")

STAGED_OTHERS = lines(r"""
    BITOP (AND|OR|XOR|NOT) (@string|@any) {@string}
    (PFCOUNT|PFMERGE) @hll {@hll}
    LCS @string @string [LEN|IDX [MINMATCHLEN $count] [WITHMATCHLEN]]
    COPY @any (@any|@absent) [DB 0] [REPLACE]
    SORT (@list|@set|@zset) [BY nosort] [LIMIT 0 $count] [DESC] [ALPHA] STORE (@list|@any)
    GEOSEARCHSTORE (@absent|@any) @geo (FROMMEMBER a|FROMLONLAT $longitude $latitude) \
        (BYRADIUS $radius km|BYBOX $radius $radius km) [ASC] [COUNT $positive] [STOREDIST]
    (GEORADIUS @geo $longitude $latitude|GEORADIUSBYMEMBER @geo a) $radius km \
        [COUNT $positive] (STORE|STOREDIST) (@absent|@any)
""")

STAGED_SCRIPTS = ["EVAL_RO $reader (#any|#string|#list) [$value]"]

MOVES = lines("""
    (RENAME|RENAMENX) @any (@any|@absent)
    SMOVE @set @set ($member|$positive)
    LMOVE @list @list (LEFT|RIGHT) (LEFT|RIGHT)
    RPOPLPUSH @list @list
""")

BLOCKING_MOVES = lines("""
    BLMOVE @list @list (LEFT|RIGHT) (LEFT|RIGHT) $wait
    BRPOPLPUSH @list @list $wait
""")

MSETNX = lines("""
    MSETNX {@absent $value} [@any $value]
    MSETNX {@string $value}
    DEL @absent @absent @absent
""")

POPS = lines("""
    LMPOP #list (LEFT|RIGHT) [COUNT $count]
    ZMPOP #zset (MIN|MAX) [COUNT $count]
""")

BLOCKING_POPS = lines("""
    (BLPOP|BRPOP) [@absent] {@list} $wait
    (BZPOPMIN|BZPOPMAX) [@absent] {@zset} $wait
    BLMPOP $wait #list (LEFT|RIGHT) [COUNT $count]
    BZMPOP $wait #zset (MIN|MAX) [COUNT $count]
""")


def stream_reads(options):
    def streams(position):
        return "|".join(" @stream" * count + f" {position}" * count for count in (2, 3))

    return [
        f"XREAD [COUNT $count] {options} STREAMS ({streams('($id|0|$)')})",
        f"XREADGROUP GROUP $group $consumer [COUNT $count] {options} [NOACK]"
        f" STREAMS ({streams('(>|>|0)')})",
    ]


STREAM_READS = stream_reads("")
BLOCKING_STREAM_READS = stream_reads("BLOCK 5")

EMULATED = STAGED_SETS + STAGED_OTHERS + MOVES + MSETNX + POPS
BLOCKING = BLOCKING_MOVES + BLOCKING_POPS + BLOCKING_STREAM_READS

# The proxy takes FLUSHDB SYNC in front of any server.
FLUSH_MODES = "SYNC|ASYNC" if server_is_at_least("6.2") else "ASYNC"

KEYSPACE = lines(f"""
    KEYS $pattern
    SCAN 0 [MATCH $pattern] [COUNT ($positive|100)] [TYPE (string|list|zset)]
    SCAN [junk|0 COUNT (0|-1|junk)|0 MATCH|0 junk junk|0 TYPE junk]
    (DBSIZE|RANDOMKEY)
    (DBSIZE|DBSIZE|(FLUSHDB|FLUSHALL) [{FLUSH_MODES}])
""")


def scripts(keys):
    return [
        f"(EVAL $script|EVAL_RO $script|EVALSHA $sha|EVALSHA_RO $sha) {keys} [$value]",
        f"EVAL $script {keys}",
    ]


SCRIPT_CACHE = lines("""
    (SCRIPT LOAD $script|SCRIPT EXISTS {$sha})
    (SCRIPT LOAD $script|SCRIPT FLUSH)
    (FUNCTION LOAD [REPLACE] $library|FUNCTION LOAD REPLACE $library|FUNCTION DELETE shelf)
    (FCALL|FCALL_RO) (push|count) #list
""")

PUBLISH = ["PUBLISH $channel $value"]
