import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest

import bayesepi as be
from bayesepi.datasets import places, sources
from bayesepi.observations.observations import baseline, intervals, raw_intervals


def test_diamond_princess_keeps_its_total_through_the_revision():
    data = be.datasets.load("diamond_princess")
    assert data.population == 3711
    assert baseline(data, "cases") + intervals(data, "cases").value.sum() == 712
    assert intervals(data, "cases").value.min() >= 0
    assert any("-9 on 2020-03-05" in note for note in data.notes)


def test_boarding_school_is_a_level():
    frame = be.datasets.load("boarding_school", start="1978-01-23", end="1978-01-26").to_frame()
    assert frame.value.tolist() == [8, 26, 76, 225]
    assert (frame.start == frame.end).all()


@pytest.mark.parametrize(
    ("name", "selection", "message"),
    [
        ("jakrta", {}, "Did you mean 'jakarta'"),
        ("provinces", {}, "needs `province`"),
        ("provinces", {"province": "Balli"}, "Did you mean 'Bali'"),
        ("boarding_school", {"country": "UK"}, "no option 'country'"),
        ("boarding_school", {"streams": ["cases"]}, "no stream 'cases'"),
        ("boarding_school", {"start": "1980-01-01"}, "runs from 1978-01-22"),
    ],
)
def test_bad_selections(name, selection, message):
    with pytest.raises(be.BayesEpiError, match=message):
        be.datasets.load(name, **selection)


@pytest.mark.parametrize(
    ("selection", "definitions"), [({}, "new"), ({"start": "2020-03-01", "end": "2020-07-16"}, "old")]
)
def test_jakarta_equals_the_tidy_series(reference_data, selection, definitions):
    expected = pd.read_csv(reference_data / "expected/jakarta.csv", index_col="date", parse_dates=True)
    expected = expected[expected.definitions == definitions]
    data = be.datasets.load("jakarta", **selection)
    table = data.to_frame().pivot(index="end", columns="stream", values="value")
    assert data.population == 10_770_487
    assert list(table.index) == list(expected.index)
    for stream in ("Q", "R", "D", "NQ", "NR", "ND"):
        assert table[stream].tolist() == expected[stream].tolist()


def test_jakarta_does_not_mix_definitions(reference_data):
    assert be.datasets.load("jakarta", start="2020-06-01").streams == ("Q", "R", "D")
    with pytest.raises(be.BayesEpiError, match="redefined NQ"):
        be.datasets.load("jakarta", start="2020-06-01", streams=["Q", "NQ"])


def test_every_province_and_country_loads(reference_data):
    populations = pd.read_csv(reference_data / "expected/province_populations.csv")
    provinces = [be.datasets.load("provinces", province=name) for name in be.datasets.regions("provinces")]
    countries = [be.datasets.load("covidmeter", country=name) for name in be.datasets.regions("covidmeter")]
    assert (len(provinces), len(countries)) == (34, 23)
    assert {data.population for data in provinces} <= set(populations.population)
    assert all((data.to_frame().value >= 0).all() for data in provinces + countries)


def test_indonesia_has_the_published_figures(reference_data):
    data = be.datasets.load("covidmeter", country="id", start="2020-04-28", end="2020-04-29")
    assert data.population == places.INDONESIA_POPULATION
    assert raw_intervals(data, "I").value.tolist() == [7484, 7596]


def test_checksums_are_the_published_ones(reference_data):
    lines = (reference_data / "published/SHA256SUMS").read_text().splitlines()
    assert sources.checksums() == dict(line.split()[::-1] for line in lines)


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The file that a server on loopback offers as covidmeter's ID.txt."""
    path = tmp_path / "site" / sources.FOLDERS["covidmeter"] / "ID.txt"
    path.parent.mkdir(parents=True)
    path.write_bytes(b"% header\n1 3 995 5 0 0\n2 3 989 7 1 1\n")
    checksums = {"covidmeter/ID.txt": hashlib.sha256(path.read_bytes()).hexdigest()}
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "site"))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setattr(sources, "HOST", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setattr(sources, "checksums", lambda: checksums)
    monkeypatch.setenv("BAYESEPI_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("BAYESEPI_DATA", raising=False)
    yield path
    server.shutdown()
    server.server_close()


@pytest.mark.slow
def test_a_download_happens_once(served):
    first = be.datasets.load("covidmeter", country="Indonesia")
    served.unlink()
    assert first.population == 1000
    assert be.datasets.load("covidmeter", country="Indonesia") == first


def test_a_failed_download_says_which_file_to_put_where(served):
    served.unlink()
    with pytest.raises(be.BayesEpiError, match=r"covidmeter/ID\.txt inside a folder .* BAYESEPI_DATA"):
        be.datasets.load("covidmeter", country="Indonesia")


def test_altered_files_are_refused(served, tmp_path, monkeypatch):
    served.write_text("something else")
    with pytest.raises(be.BayesEpiError, match="wrong checksum"):
        be.datasets.load("covidmeter", country="Indonesia")
    (tmp_path / "covidmeter").mkdir()
    (tmp_path / "covidmeter/ID.txt").write_text("something else")
    monkeypatch.setenv("BAYESEPI_DATA", str(tmp_path))
    with pytest.raises(be.BayesEpiError, match="differs from the published file"):
        be.datasets.load("covidmeter", country="Indonesia")
