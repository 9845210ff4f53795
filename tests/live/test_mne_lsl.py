"""mne-lsl as a real peer. It brings a liblsl of its own, so it runs in another process."""

import json
import subprocess
import sys

import numpy as np

from rtcx import Config
from tests.commands import wait_until

PEER = """
import json, sys, time
import mne
from mne_lsl.player import PlayerLSL
from mne_lsl.stream import StreamLSL

mne.set_log_level("ERROR")
path, name = sys.argv[1:]
raw = mne.io.read_raw_edf(path).pick(["C3..", "Cz..", "C4.."]).crop(0, 50).load_data()
raw.set_annotations(mne.Annotations(range(50), 0.1, "T1"))
with PlayerLSL(raw, chunk_size=16, name=name, annotations=True):
    codes = StreamLSL(100, name=name + "-codes").connect(timeout=100)
    features = StreamLSL(100, name=name + "-features").connect(timeout=100)
    deadline = time.monotonic() + 40
    while (features.n_new_samples < 3 or codes.n_new_samples < 2) and time.monotonic() < deadline:
        time.sleep(0.05)
    heard = {"codes": codes.get_data()[0][0].tolist(), "features": features.get_data()[0][:, -1].tolist()}
    print(json.dumps(heard | {"names": features.ch_names}))
    codes.disconnect(), features.disconnect()
"""


def test_its_player_is_our_source_and_its_stream_reads_our_codes_and_features(lab, data, name):
    run = lab(config=Config(window={"length_s": 2, "hop_s": 0.5}), cues=f"{name}-annotations", timeout_s=100)
    run.run.prepare()
    arguments = [sys.executable, "-c", PEER, data / "eegmmidb" / "S001R04.edf", name]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as peer:
        try:
            assert run.run.connect(lambda: peer.poll() is not None)
            wait_until(lambda: run.run.step() or peer.poll() is not None, 100, pause_s=0)
            heard = json.loads(peer.stdout.readlines()[-1])
        finally:
            peer.kill()
    assert heard["names"] == list(run.run.engine.columns)
    assert 769 in heard["codes"]
    assert heard["features"][0] in run.omega
    # Its unit is the exponent 0: read as microvolts, the signal would be flat.
    assert np.all([hop.valid for hop in run.hops])
