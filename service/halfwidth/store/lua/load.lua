-- Brings a worker's copy of a model up to date.
-- takes: known_version, known_commit, known_n, known_bytes
-- includes: changes

return finish(changes(known_version, known_commit, known_n, known_bytes))
