-- A writer numbers its commits, and the last one's reply is kept. So a commit that is sent again after a
-- lost reply gets that reply, and a straggler from before it does nothing.
local REPLY_SECONDS = 600
local new_version = writer .. ':' .. number

local function earlier_reply()
  local stored = read('HGET', writers, writer)
  if not stored then return nil end
  local last = cjson.decode(stored)
  if last.number == number then return last.reply end
  if tonumber(last.number) > tonumber(number) then return {status = 'stale'} end
end

local function finish_commit(reply)
  write('HSET', writers, writer, cjson.encode({number = number, reply = reply}))
  write('EXPIRE', writers, REPLY_SECONDS)
  return finish(reply)
end
