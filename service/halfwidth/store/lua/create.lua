-- Stores a new model. With `replace` = 1, it takes the place of one that has this name.
-- takes: id, replace, kind, digest, receipt_seconds
-- takes: spec, n, due, stopped_at, labels_stamp, skipped, missing, rows_command, rows
-- takes: stamp, places, dropped, staged_ids, new_pieces...
-- includes: once, pieces, stream

local earlier = earlier_outcome()
if earlier then return finish(earlier) end

local stored_id, format = unpack(read('HMGET', meta, 'id', 'format'))
if stored_id == id then return finish({status = 'created'}) end -- this very call, after a lost reply
if stored_id and (replace ~= '1' or tonumber(format) > tonumber(FORMAT)) then return finish({status = 'exists'}) end
if lacks_staged_pieces() then return finish({status = 'conflict'}) end

write_stream(id)
write('HSET', meta, 'id', id, 'kind', kind)
write('UNLINK', receipts, receipt_times, lease, heir)
return finish_once(stored_id and 'replaced' or 'created')
