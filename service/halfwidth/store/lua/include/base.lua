-- Every script starts with this.
--
-- Redis does not undo a script's earlier writes when a later command fails. So no script writes directly.
-- It reads with `read`, queues its writes with `write`, and ends with `finish`, which makes sure that every
-- queued write will succeed before it runs the first.

local queued = {}
local LONGEST_KEY = 256
local COMMITS_KEPT = 8
local TYPE_NEEDED = {APPEND = 'string', HSET = 'hash', HDEL = 'hash', ZADD = 'zset', ZPOPMIN = 'zset'}

local function fail(command, why)
  error({err = why .. ' (' .. command .. ')'})
end

local function read(command, ...)
  local result = redis.pcall(command, ...)
  if type(result) == 'table' and result.err then fail(command, result.err) end
  return result
end

local function write(command, ...)
  if command ~= 'UNLINK' then return table.insert(queued, {command, ...}) end
  for _, key in ipairs({...}) do table.insert(queued, {command, key}) end -- a slot's importer takes one key at a time
end

-- Permissions go by commands and keys, so there is no need to have Redis copy a large value to ask.
local function is_permitted(words)
  if not redis.acl_check_cmd then return true end -- Redis 6 cannot be asked
  local short = {}
  for i, word in ipairs(words) do
    short[i] = (type(word) == 'string' and #word > LONGEST_KEY) and '' or word
  end
  return redis.acl_check_cmd(unpack(short))
end

local function check_writes()
  local checked = {}
  for _, words in ipairs(queued) do
    local command, key = words[1], words[2]
    if not is_permitted(words) then fail(command, 'NOPERM this user may not run a command on ' .. key) end
    if TYPE_NEEDED[command] and not checked[key] then
      local found = read('TYPE', key).ok
      if found ~= 'none' and found ~= TYPE_NEEDED[command] then
        fail(command, 'WRONGTYPE ' .. key .. ' holds a ' .. found)
      end
    end
    checked[key] = true
  end
end

-- A table cannot carry names out of Redis, so the reply is name, value, name, value...
local function finish(reply)
  check_writes()
  for _, words in ipairs(queued) do redis.call(unpack(words)) end
  local flat = {}
  for name, value in pairs(reply) do
    flat[#flat + 1] = name
    flat[#flat + 1] = value
  end
  return flat
end

-- Lua would write a large count with an exponent.
local function whole_number(value)
  return string.format('%.0f', value)
end

local function words_of(text)
  local words = {}
  for word in string.gmatch(text, '%S+') do words[#words + 1] = word end
  return words
end
