import pytest

from workflows.benchmarks.speed import replay


def test_the_replay_cuts_as_a_run_does_and_scales_its_work(tmp_path):
    recording = replay.record(tmp_path, 100, 3, replay.METHODS["preset"], seed=0)
    same = replay.scaled(recording, 100, 1)
    assert [len(times) for times in same] == [len(receipts) for _, receipts in recording.stages]
    few, many = (replay.scaled(recording, 20_000, threads) for threads in (1, 256))
    assert len(few[1]) < len(many[1])
    assert [times.sum() for times in many] == pytest.approx([times.sum() for times in few])
    assert many[4].sum() > 100 * same[4].sum()
