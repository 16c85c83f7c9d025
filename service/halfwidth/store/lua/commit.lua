-- Stores a computed stream, if the model is still at the version that it was computed from. A writer that took no
-- lease has not seen the receipts, and gives way to one that did.
-- takes: writer, number, read_version, is_leased, new_receipts, receipt_seconds, receipt_count
-- takes: spec, n, due, stopped_at, labels_stamp, skipped, missing, rows_command, rows
-- takes: stamp, places, dropped, staged_ids, new_pieces...
-- includes: numbered, receipts, pieces, stream

local earlier = earlier_reply()
if earlier then return finish(earlier) end

local version, n_before = unpack(read('HMGET', meta, 'version', 'n'))
if version ~= read_version or lacks_staged_pieces() then return finish({status = 'conflict'}) end
if is_leased ~= '1' and (read('EXISTS', lease) == 1 or has_known_key()) then
  return finish_commit({status = 'conflict'}) -- a straggler must not succeed once the lease is gone
end

write_stream(new_version)
keep_receipts(tonumber(n_before), tonumber(stopped_at))
if read('GET', lease) == writer then write('UNLINK', lease) end
return finish_commit({status = 'ok'})
