import os
import signal

import distributed
import pytest

import vagpu
from tests.scale.other_work import OTHER_WORK
from vagpu.engine import cluster
from vagpu.engine.devices import Call
from vagpu.engine.seriatim import Seriatim


@pytest.fixture(scope="module")
def local_cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, processes=True, **options) as running:
        yield running
        cluster.cluster_at(running.scheduler_address).close()


def test_killing_a_worker_changes_no_bit(case, users_rule, local_cluster):
    run, block = case
    on_cluster = users_rule | {"engine.scheduler": local_cluster.scheduler_address}
    victims = [next(iter(local_cluster.workers.values())).pid]

    def kill_one(done, whole):
        if victims and done > 0.2 * whole:
            os.kill(victims.pop(), signal.SIGKILL)

    remote = vagpu.value(run, inforce=block, overrides=on_cluster, progress=kill_one)
    local = vagpu.value(run, inforce=block, overrides=users_rule)
    assert not victims
    assert remote.summary == local.summary
    assert remote.scenarios.equals(local.scenarios)

    # Other assumptions on the same scenarios send no scenarios again.
    vagpu.value(run, inforce=block, overrides=on_cluster | {"assumptions.lapse.rate": 0.1})
    plugins = local_cluster.scheduler.worker_plugins
    assert len([name for name in plugins if name.startswith("vagpu")]) == 1


@pytest.mark.parametrize("name", OTHER_WORK)
def test_other_work_runs_on_the_cluster_to_the_same_bits(name, local_cluster, monkeypatch):
    command, run, options = OTHER_WORK[name]
    local, on_cluster = (
        command(run, **options),
        {"engine.scheduler": local_cluster.scheduler_address},
    )
    monkeypatch.setattr(Call, "on", lambda *_: pytest.fail("walked here"))
    monkeypatch.setattr(Seriatim, "on", lambda *_: pytest.fail("projected here"))
    remote = command(run, **options | {"overrides": options["overrides"] | on_cluster})
    assert remote.summary == local.summary


def test_a_worker_with_other_code_is_refused(case, local_cluster, monkeypatch):
    monkeypatch.setattr(cluster, "source_digest", lambda: "another release")
    overrides = {"engine.scheduler": local_cluster.scheduler_address}
    with pytest.raises(vagpu.InputError, match="another version"):
        vagpu.value(case[0], inforce=case[1], overrides=overrides)


def test_a_bad_address_is_named(case):
    with pytest.raises(vagpu.InputError, match=r"engine\.scheduler: no Dask scheduler answers"):
        vagpu.value(case[0], inforce=case[1], overrides={"engine.scheduler": "nonsense://x"})


def test_losing_every_worker_or_the_scheduler_ends_the_run(monkeypatch):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=0, processes=False, **options) as empty:
        monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 1)
        connection = cluster.Cluster(empty.scheduler_address)
        monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 0.1)
        with pytest.raises(vagpu.InputError, match="has no workers"):
            connection._result(connection.client.submit(abs, -1))
    with pytest.raises(vagpu.InputError, match="stopped answering"):
        next(connection.in_order(None, {}, []))
    connection.client.close()
