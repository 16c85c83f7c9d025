-- Stores some pieces ahead of the commit that will name them. One commit at a time may do so, and first clears away
-- what an earlier one left.
-- takes: stamp, milliseconds, new_pieces...
-- includes: pieces

local holder = read('GET', stager)
if holder and holder ~= stamp then return finish({status = 'wait'}) end

write('SET', stager, stamp, 'PX', milliseconds) -- first, so that a full Redis refuses the script
if not has_staged(stamp) then clear_stage() end
for at = 1, #new_pieces, 2 do
  -- This may be a straggler, whose pieces are in use by now.
  if read('HEXISTS', pieces, new_pieces[at]) == 0 then write('APPEND', staged, new_pieces[at] .. ' ') end
end
write_in_groups('HSET', pieces, new_pieces)
return finish({status = 'ok'})
