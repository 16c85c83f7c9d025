-- `state` has each field's place, which lists the ids of its `pieces`. `staged` lists those that no place names yet.
-- An id begins with the stamp of its commit.
local WORDS_AT_ONCE = 2000

local function write_in_groups(command, key, words)
  for at = 1, #words, WORDS_AT_ONCE do
    write(command, key, unpack(words, at, math.min(at + WORDS_AT_ONCE - 1, #words)))
  end
end

local function drop_pieces(places)
  write_in_groups('HDEL', pieces, words_of(table.concat(places, ' ')))
end

local function has_staged(stamp)
  return read('GETRANGE', staged, 0, #stamp - 1) == stamp
end

local function clear_stage()
  drop_pieces({read('GET', staged) or ''})
  write('UNLINK', staged)
end
