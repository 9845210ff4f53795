"""A German protocol with tasks of its own, an image, a sound and a sham block."""

import wave

from PIL import Image

GERMAN = """\
version = 1
name = "Übung"
tasks = ["zunge", "rechnen"]
hit_window_s = [0.2, 4]

[timing]
ready_s = 1
interval_s = 9
lead_in_s = 8
break_s = 2

[[block]]
kind = "rest"
duration_s = 40
title = "Ruhe"

[[block]]
kind = "cued"
cues = 14
title = "Block {block} von {blocks}"
text = "{tasks}"

[[block]]
kind = "cued"
refit = true
cues = 4
feedback = "real"

[[block]]
kind = "cued"
cues = 4
idle = 2
feedback = "sham"

[task.zunge]
code = 11
text = "Zunge"
instruction = "Drücken Sie die Zunge gegen den Gaumen, 100 % {locker}."
image = "zunge.png"

[task.rechnen]
code = 12
text = "Rückwärts zählen"
sound = "ton.wav"

[task.idle]
text = "Nichts tun"

[text]
ready = "Gleich geht's los"
hits = "{hits} von {cues} Treffern, schön!"
"""


def protocol_file(folder, *replacements, text=GERMAN, encoding="utf-8"):
    """Write the protocol with its image and sound. `replacements` are pairs of old and new text."""
    folder.mkdir(exist_ok=True)
    Image.new("RGB", (40, 30), "#ff0000").save(folder / "zunge.png")
    with wave.open(str(folder / "ton.wav"), "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(1600))
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new, 1)
    (folder / "studie.toml").write_bytes(text.encode(encoding))
    return folder / "studie.toml"
