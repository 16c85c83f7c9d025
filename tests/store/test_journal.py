"""The embedded server's append-only file after a power cut."""

import shutil

import pytest
import redis

from halfwidth.store.embedded import EmbeddedServer, StartError

VALUE = bytes(range(256)) * 20 + bytes(100)
WRITE = "redis.call('SET', KEYS[1], ARGV[1]) redis.call('INCR', 'count')"


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """A directory with three transactions, and the file's length after each."""
    directory, ends = tmp_path_factory.mktemp("journal"), []
    with EmbeddedServer(directory) as server, redis.Redis.from_url(server.url) as client:
        for k in range(3):
            client.eval(WRITE, 1, f"key{k}", VALUE)
            ends.append(journal(directory).stat().st_size)
    return directory, ends


@pytest.fixture
def directory(written, tmp_path):
    return shutil.copytree(written[0], tmp_path / "data")


def journal(directory):
    return next(directory.glob("appendonlydir/*.incr.aof"))


def count_and_go_on(directory):
    with EmbeddedServer(directory) as server, redis.Redis.from_url(server.url) as client:
        assert client.get("key0") == VALUE
        return client.incr("count") - 1


@pytest.mark.parametrize("zeros", [0, 1, 4096])
@pytest.mark.parametrize("lost", [0, 1, 5, 14, 40, 3000, 5275])
def test_an_unfinished_last_write_is_cut_off_and_kept(written, directory, lost, zeros):
    ends = written[1]
    damaged = journal(directory).read_bytes()[: ends[2] - lost] + bytes(zeros)
    journal(directory).write_bytes(damaged)
    whole = 2 if lost else 3
    assert count_and_go_on(directory) == whole
    assert count_and_go_on(directory) == whole + 1
    kept = b"".join(copy.read_bytes() for copy in directory.glob("cut-*"))
    assert kept == damaged[ends[whole - 1] :]


@pytest.mark.parametrize("zeros", [0, 4096])
@pytest.mark.parametrize("damage", ["zeros", "text", "length"])
def test_damage_in_the_middle_is_refused_and_left_untouched(written, directory, damage, zeros):
    data, at = bytearray(journal(directory).read_bytes()), written[1][0]
    if damage == "length":
        data[at:] = data[at:].replace(b"$%d" % len(VALUE), b"$99999", 1)
    else:
        data[at + 10 : at + 40] = bytes(30) if damage == "zeros" else b"x" * 30
    journal(directory).write_bytes(data + bytes(zeros))
    with pytest.raises(StartError, match=f"damaged after byte {at:,}") as refusal, EmbeddedServer(directory):
        pass
    assert "check-aof" not in str(refusal.value)
    assert journal(directory).read_bytes() == data + bytes(zeros)
    assert not list(directory.glob("cut-*"))


def test_attempts_that_cannot_cut_leave_one_copy(directory, monkeypatch):
    journal(directory).write_bytes(journal(directory).read_bytes() + bytes(10))

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    for _ in range(3):
        with pytest.raises(StartError, match="No space"), EmbeddedServer(directory):
            pass
    assert len(list(directory.glob("cut-*"))) == 1
