"""The jobs, the commands and the analysis agree on what a store is, and keep their errors apart."""

import errno
import json
import pickle
import shutil
import zipfile

import numpy as np
import pytest

from poresweep import analysis
from poresweep.analysis.io.opened_store import OpenedStore
from poresweep.analysis.io.purges import purged
from poresweep.jobs.analysing import check_is_store
from poresweep.sweep import InputError, PoresweepError, run
from poresweep.sweep.methods import METHODS
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.pack import pack
from poresweep.sweep.store.status import status
from support.disk import failure, watched
from support.jobs import flip_bit
from support.toy import TOYS, Walk
from support.toy_studies import STUDY


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "toy.toml"
    path.write_text(STUDY)
    with pytest.MonkeyPatch.context() as patch:
        for name, location in TOYS.items():
            patch.setitem(METHODS, name, location)
        run(path)
        yield path


@pytest.fixture
def store(study, tmp_path):
    return shutil.copytree(study.with_suffix(".zarr"), tmp_path / "toy.zarr")


def remove(store, *patterns):
    for path in [path for pattern in patterns for path in store.glob(pattern)]:
        shutil.rmtree(path) if path.is_dir() else path.unlink()


def set_root(store, **attributes):
    root = json.loads((store / "zarr.json").read_text())
    (store / "zarr.json").write_text(json.dumps(root | {"attributes": attributes}))


def refusals(store):
    """What a job, a command that analyses, and the analysis itself say of a path."""
    said = []
    for ask in (lambda path: Store(path).check(), check_is_store, analysis.open_store):
        try:
            ask(store)
            said.append(None)
        except (InputError, analysis.StoreError) as error:
            said.append(str(error))
    return said


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        pytest.param(shutil.rmtree, "there is no store here", id="absent"),
        pytest.param(lambda store: remove(store, "*"), "there is no store here", id="empty"),
        pytest.param(
            lambda store: [remove(store, ".poresweep"), set_root(store, format_version=1)],
            "is not a poresweep store",
            id="another program's",
        ),
        pytest.param(
            lambda store: set_root(store, format_version=2), "has format 2", id="of a later release"
        ),
    ],
)
def test_all_refuse_what_is_no_store_in_the_same_words(store, spoil, message):
    spoil(store)
    said = set(refusals(store))
    assert len(said) == 1
    assert message in said.pop()


@pytest.mark.parametrize(
    "spoil",
    [
        pytest.param(lambda store: remove(store, "zarr.json"), id="no root"),
        pytest.param(lambda store: remove(store, "zarr.json", ".poresweep"), id="only runs"),
        pytest.param(
            lambda store: remove(store, ".poresweep", "**/zarr.json", "**/layout.txt"),
            id="only chunks",
        ),
        pytest.param(
            lambda store: [remove(store, ".poresweep"), flip_bit(store / "zarr.json", at=0)],
            id="garbled root",
        ),
    ],
)
def test_all_take_a_damaged_store_for_a_store(store, spoil):
    spoil(store)
    job, command, opening = refusals(store)
    assert (job, command) == (None, None)
    assert "--repair" in opening


def test_a_copy_that_a_user_saved_under_their_own_name_opens(store, tmp_path):
    tree = analysis.open_store(store)
    tree.attrs["creator"] = "A. User"
    del tree["scan"]
    tree = tree.compute()
    lost_reads_as_nan = {"/walk": {"rho": {"fill_value": np.nan}}}  # an older xarray writes 0
    tree.to_zarr(tmp_path / "mine.zarr", consolidated=False, encoding=lost_reads_as_nan)
    np.testing.assert_array_equal(
        analysis.open_run(tmp_path / "mine.zarr", "walk").rho, tree["walk"].rho
    )
    next(path for path in tmp_path.glob("mine.zarr/walk/rho/c/**/*") if path.is_file()).unlink()
    with pytest.raises(analysis.StoreError, match=r"rho/c/0/.* is missing"):
        analysis.open_run(tmp_path / "mine.zarr", "walk").rho.compute()


def test_a_packed_run_can_be_sent_to_another_process(store, tmp_path):
    pack(Store(store), tmp_path / "toy.zip")
    sent = pickle.loads(pickle.dumps(analysis.open_run(tmp_path / "toy.zip", "walk")))
    np.testing.assert_array_equal(sent.rho, analysis.open_run(store, "walk").rho)


@pytest.mark.parametrize(
    "member", ["zarr.json", "walk/zarr.json", "walk/mu/c.0", "walk/rho/c.0.0.0"]
)
def test_a_member_of_a_packed_store_that_does_not_inflate_is_damage(store, tmp_path, member):
    pack(Store(store), packed := tmp_path / "toy.zip")
    with zipfile.ZipFile(packed) as archive:
        start = archive.getinfo(member).header_offset + zipfile.sizeFileHeader + len(member)
    content = bytearray(packed.read_bytes())
    content[start] |= 0b110  # a type of block that deflate doesn't have
    packed.write_bytes(content)
    with pytest.raises(analysis.StoreError, match="pack that again"):
        analysis.open_run(packed, "walk").compute()


def test_the_analysis_finds_the_purged_points_that_status_does(store):
    for name in ("walk", "scan"):
        done = analysis.open_run(store, name).done
        assert not purged(store, name, done).any()
        for result in Store(store).layouts()[name].results:
            copy = shutil.copytree(store, store.with_name(f"{name}-{result}"))
            max(copy.glob(f"{name}/{result}/c*")).unlink()
            lost = purged(copy, name, done)
            left = ~Store(copy).flags(name, Store(copy).layouts()[name]).done
            assert lost.any()
            np.testing.assert_array_equal(lost, left.reshape(done.shape))


def test_the_reasons_for_failures_are_read_from_a_folder_and_from_a_zip(
    study, tmp_path, monkeypatch
):
    monkeypatch.setattr(Walk, "compute", lambda *_: 1 / 0)
    run(study, store := tmp_path / "failed.zarr", only="walk")
    pack(Store(store), tmp_path / "failed.zip")
    files = OpenedStore.at(store).failure_files("walk")
    assert sum(len(json.loads(content)) for content in files) == status(Store(store)).failed == 30
    assert OpenedStore.at(tmp_path / "failed.zip").failure_files("walk") == files


def test_a_full_disk_is_neither_bad_input_nor_a_failed_point(study, tmp_path, monkeypatch):
    store, compute, begun = tmp_path / "full.zarr", Walk.compute, []
    monkeypatch.setattr(Walk, "compute", lambda *given: begun.append(1) or compute(*given))

    def fail(kind, path):
        if begun and kind == "sync":
            raise failure(errno.ENOSPC, path)

    with watched(store, fail), pytest.raises(PoresweepError, match="is full") as raised:
        run(study, store, only="walk", checkpoint_every=1e-9)
    assert not isinstance(raised.value, ValueError)
    assert status(Store(store)).failed == 0


def test_damage_that_the_analysis_finds_is_no_error_of_a_job(store):
    flip_bit(next(store.glob("walk/rho/c*")))
    with pytest.raises(ValueError, match="is damaged") as raised:
        analysis.open_run(store, "walk").compute()
    assert not isinstance(raised.value, PoresweepError)
