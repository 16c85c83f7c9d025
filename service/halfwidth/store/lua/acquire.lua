-- Takes the lease, and reports what has changed and the receipts that are stored under `receipt_keys`.
-- The lease keeps others from wasting a writer's work, and `heir` makes them take turns. Safety rests on
-- the commit's check of the version alone.
-- takes: writer, milliseconds, known_version, known_commit, known_n, known_bytes, receipt_keys...
-- includes: changes

local HEIR_MS = 500

if read('EXISTS', meta) == 0 then return finish({status = 'ok', change = 'missing', receipts = {}}) end

local holder, waiting = read('GET', lease), read('GET', heir)
if holder ~= writer and (holder or (waiting and waiting ~= writer)) then
  if not waiting or (waiting == writer and read('PTTL', heir) < HEIR_MS / 2) then
    write('SET', heir, writer, 'PX', HEIR_MS)
  end
  return finish({status = 'wait'})
end

write('SET', lease, writer, 'PX', milliseconds)
if waiting == writer then write('UNLINK', heir) end
local reply = changes(known_version, known_commit, known_n, known_bytes)
reply.status = 'ok'
reply.receipts = #receipt_keys > 0 and read('HMGET', receipts, unpack(receipt_keys)) or {}
return finish(reply)
