"""The Lua scripts. Each is one atomic step on one model.

A Lua error does not undo earlier writes, so every script makes all its checks before its first write. A full
Redis refuses only a script's first write, so a commit starts with one that it would refuse.

`meta` holds the spec, the row count `n`, an `id` that is new each time the name is created, and a `version`
that is new at each write. While n stays below `due`, a write only appends to `pending`, and `versions` notes
its version under the new n. Versions are unique names, not counters: a Redis that fails over may forget some
writes and then take others.
"""

import hashlib
from typing import NamedTuple

from halfwidth.models.codec import FORMAT


class Script(NamedTuple):
    source: str
    sha: str


def _script(*parts: str) -> Script:
    source = "local meta, state, pending, versions, receipts, times, lease, heir, writers = unpack(KEYS)\n"
    source += f"local FORMAT = '{FORMAT}'\n" + "".join(parts)
    return Script(source, hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest())


# What a worker lacks, given the version that it has, with its n and its bytes of pending rows.
_CHANGES = """
local function changes(version, n, offset)
  local now, format = unpack(redis.call('HMGET', meta, 'version', 'format'))
  if not format then return {'missing'} end
  if format ~= FORMAT then return {'format', format} end
  if now == version then return {'same'} end
  if redis.call('HGET', versions, n) == version then
    return {'rows', now, redis.call('HGET', meta, 'n'), redis.call('GETRANGE', pending, offset, -1)}
  end
  return {'whole', now, redis.call('HGET', meta, 'n'), redis.call('GET', pending) or '',
          redis.call('HMGET', meta, 'id', 'spec', 'skipped', 'missing'), redis.call('HGETALL', state)}
end
"""

# A writer numbers its commits, and the last one's reply is kept. So a commit that is sent again after a
# lost reply gets that reply, and a straggler from before it does nothing.
_ONCE = """
local writer, number = ARGV[1], ARGV[2]
local version = writer .. ':' .. number
local last = redis.call('HGET', writers, writer)
if last then
  last = cjson.decode(last)
  if last[1] == number then return last[2] end
  if tonumber(last[1]) > tonumber(number) then return {'stale'} end
end
local function done(reply)
  redis.call('HSET', writers, writer, cjson.encode({number, reply}))
  redis.call('EXPIRE', writers, 600)
  return reply
end
"""

# `fresh` is a list of {key, the rest of its receipt, the commit's rows up to and including that request's}.
_RECEIPTS = """
local function any_known(fresh)
  for _, item in ipairs(fresh) do
    if redis.call('HEXISTS', receipts, item[1]) == 1 then return true end
  end
end
local function keep(fresh, n, stopped_at, seconds, most)
  if #fresh == 0 then return end
  local time = redis.call('TIME')
  local now = time[1] + time[2] / 1e6
  for _, item in ipairs(fresh) do
    local upto = n + item[3]
    local stopped = (stopped_at >= 0 and stopped_at <= upto) and ' 1 ' or ' 0 '
    redis.call('HSET', receipts, item[1], string.format('%.0f', upto) .. stopped .. item[2])
    redis.call('ZADD', times, string.format('%.6f', now), item[1])
  end
  local old = math.max(redis.call('ZCOUNT', times, '-inf', now - seconds), redis.call('ZCARD', times) - most)
  if old > 0 then
    local gone = redis.call('ZPOPMIN', times, math.min(old, #fresh + 100))
    for i = 1, #gone, 2 do redis.call('HDEL', receipts, gone[i]) end
  end
  redis.call('EXPIRE', receipts, seconds)
  redis.call('EXPIRE', times, seconds)
end
"""

# From ARGV[first]: n, due, stopped_at, skipped, missing; APPEND or SET, rows; state fields and values...
_WRITE = """
local function write(version, first)
  local n, due, stopped_at, skipped, missing, verb, rows = unpack(ARGV, first, first + 6)
  redis.call('HSET', meta, 'version', version, 'n', n, 'due', due, 'stopped_at', stopped_at,
             'skipped', skipped, 'missing', missing)
  redis.call(verb, pending, rows)
  for i = first + 7, #ARGV, 2 do redis.call('HSET', state, ARGV[i], ARGV[i + 1]) end
  redis.call('UNLINK', versions)
  redis.call('HSET', versions, n, version)
end
"""

# version, n, offset
LOAD = _script(_CHANGES, "return changes(unpack(ARGV))")

# writer, number; id, row count, rows; receipts, their retention in seconds, the most of them
APPEND = _script(
    _ONCE,
    _RECEIPTS,
    """
local id, format, n, due, stopped_at = unpack(redis.call('HMGET', meta, 'id', 'format', 'n', 'due', 'stopped_at'))
if id ~= ARGV[3] or format ~= FORMAT then return {'slow'} end
if redis.call('EXISTS', lease) == 1 then return {'wait'} end
local fresh = cjson.decode(ARGV[6])
if n + ARGV[4] >= tonumber(due) or any_known(fresh) then return {'slow'} end
redis.call('APPEND', pending, ARGV[5])
local after = string.format('%.0f', n + ARGV[4])
redis.call('HSET', meta, 'n', after, 'version', version)
redis.call('HSET', versions, after, version)
keep(fresh, tonumber(n), tonumber(stopped_at), ARGV[7], ARGV[8])
return done({'ok', n, stopped_at})
""",
)

# The lease keeps others from wasting a writer's work, and `heir` makes them take turns. Safety rests on
# COMMIT's check alone.
# writer, milliseconds; version, n, offset; idempotency keys...
ACQUIRE = _script(
    _CHANGES,
    """
if redis.call('EXISTS', meta) == 0 then return {'ok', {'missing'}, {}} end
local holder, waiting = redis.call('GET', lease), redis.call('GET', heir)
if holder ~= ARGV[1] and (holder or (waiting and waiting ~= ARGV[1])) then
  if not waiting or (waiting == ARGV[1] and redis.call('PTTL', heir) < 250) then
    redis.call('SET', heir, ARGV[1], 'PX', 500)
  end
  return {'wait'}
end
redis.call('SET', lease, ARGV[1], 'PX', ARGV[2])
if waiting == ARGV[1] then redis.call('DEL', heir) end
return {'ok', changes(unpack(ARGV, 3, 5)), #ARGV > 5 and redis.call('HMGET', receipts, unpack(ARGV, 6)) or {}}
""",
)

# writer, milliseconds (0 gives the lease up)
HOLD = _script("if redis.call('GET', lease) == ARGV[1] then redis.call('PEXPIRE', lease, ARGV[2]) end return {}")

# writer, number; the version that was read; receipts, their retention, the most of them; then as `write`
COMMIT = _script(
    _ONCE,
    _RECEIPTS,
    _WRITE,
    """
local now, n = unpack(redis.call('HMGET', meta, 'version', 'n'))
local fresh = cjson.decode(ARGV[4])
if now ~= ARGV[3] then return {'conflict'} end
write(version, 7)
keep(fresh, tonumber(n), tonumber(ARGV[9]), ARGV[5], ARGV[6])
if redis.call('GET', lease) == writer then redis.call('DEL', lease) end
return done({'ok'})
""",
)

# 1 to replace what is there; id, kind, spec; then as `write`
CREATE = _script(
    _WRITE,
    """
local id, format = unpack(redis.call('HMGET', meta, 'id', 'format'))
if id == ARGV[2] then return {'ok'} end
if id and (ARGV[1] ~= '1' or tonumber(format) > tonumber(FORMAT)) then return {'exists'} end
redis.call('HSET', meta, 'id', ARGV[2], 'format', FORMAT, 'kind', ARGV[3], 'spec', ARGV[4])
redis.call('UNLINK', state, receipts, times, lease, heir)
write(ARGV[2], 5)
return {id and 'replaced' or 'ok'}
""",
)

# id; with it, a repeat cannot delete a model that has been created since
DELETE = _script("if redis.call('HGET', meta, 'id') == ARGV[1] then redis.call('UNLINK', unpack(KEYS)) end return {}")
