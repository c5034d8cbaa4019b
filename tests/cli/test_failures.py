"""Real interruptions and failed writes, in other processes."""

import resource
import signal
import time
from pathlib import Path

import pytest

import pymc_gompertz as pg
from pymc_gompertz._compat import arviz
from tests.support.fits import quick_fit
from tests.support.processes import start

pytestmark = pytest.mark.slow

# Says on standard output when the sampler has been called.
WATCHED = """
import signal, sys
from pymc_gompertz.cli.main import main
from pymc_gompertz.inference.posterior import nuts

signal.signal(signal.SIGINT, signal.default_int_handler)
if sys.argv[1] == "nutpie":
    import nutpie as library
    name = "sample"
else:
    from pymc import NUTS as library  # its gradient is compiled before its first trajectory
    name, nuts.find_spec = "_hamiltonian_step", lambda _: None
sample, said = getattr(library, name), []
def watched(*arguments, **options):
    said or said.append(print("sampling", flush=True))
    return sample(*arguments, **options)
setattr(library, name, watched)
sys.exit(main(sys.argv[2:]))
"""


def with_files_up_to(size, line, folder):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    process = start("-B", "-m", "pymc_gompertz", *line.split(), cwd=folder, preexec_fn=limit)
    return process.communicate()[1], process.returncode


@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
@pytest.mark.parametrize("tune", [20, 10_000_000])
def test_ctrl_c_under_nuts_gives_the_draws_so_far(sampler, tune, tmp_path):
    pytest.importorskip(sampler)
    line = f"fit --example redstart --method nuts --draws 400000 --tune {tune} --chains 3 --cores 1"
    with start("-c", WATCHED, sampler, *line.split(), "--quiet", cwd=tmp_path) as process:
        try:
            assert process.stdout.readline() == "sampling\n"
            time.sleep(1.5 if sampler == "nutpie" else 3)
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=120)
        finally:
            process.kill()
    assert process.returncode == 130, err
    assert ("returning the first" in err) == ("theta1" in out) == (tune == 20), err
    assert "Traceback" not in err and "too large" not in err and " - " not in out


def test_a_failed_netcdf_write_names_the_file_and_leaves_nothing(tmp_path):
    arviz(), quick_fit([3, 1, 4])  # so that all is cached
    err, code = with_files_up_to(200_000, "fit --example redstart --out x --quiet", tmp_path)
    assert code == 2 and f"Cannot write {Path('x/fit.nc')}: File too large" in err
    assert list(tmp_path.iterdir()) == []


def test_a_failed_journal_write_names_the_file_and_the_batch_resumes(tmp_path):
    data = pg.simulate(15, theta1=3, theta2=0.3, b=-0.5, n_sites=9, random_seed=1)
    expected = pg.fit_many(data, method="mle", cores=1)
    data.to_frame().to_csv(tmp_path / "many.csv", index=False)
    line = "batch many.csv --method mle --cores 1 --out o --quiet"
    err, code = with_files_up_to(2000, line, tmp_path)
    assert code == 2 and "journal.jsonl: File too large. Make room" in err
    assert 0 < len(pg.read_batch(tmp_path / "o")) < 9
    assert with_files_up_to(10**9, line, tmp_path) == ("", 0)
    assert list(pg.read_batch(tmp_path / "o")["b"]) == list(expected["b"])
