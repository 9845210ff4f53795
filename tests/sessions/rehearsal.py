"""A `SessionIO` with a simulated clock and no LSL, with which the real block runner plays instantly."""

from rtcx.sessions.block_runner import BlockRunner
from rtcx.sessions.protocol import Protocol
from rtcx.sessions.schedule import plan_blocks


class Rehearsal:
    """`events` are (time, action) pairs. Each action is called with this object when its time comes."""

    def __init__(self, protocol, events=(), detections=()):
        self.runner = BlockRunner(self, protocol)
        self.time, self.is_connected = 0.0, True
        self.steps, self.scenes = [], []
        self._events, self._detections = sorted(events, key=lambda event: event[0]), detections

    def now(self):
        return self.time

    def has_signal(self):
        return self.is_connected

    def detections(self):
        return [time for time in self._detections if time <= self.time]

    def wait(self, until_s, unless=lambda: False):
        while not unless():
            if not self._events or self._events[0][0] > until_s:
                self.time = max(self.time, until_s)
                return
            time, action = self._events.pop(0)
            self.time = max(self.time, time)
            action(self)

    def present(self, scene, *labels):
        self.scenes += [scene] if scene else []
        self.steps += [(self.time, label) for label in labels]
        return self.time

    def mark(self, label, stamp):
        self.steps.append((stamp, label))


def resolved(name, *, has_model=False, **changes):
    return Protocol.load(name).resolved(changes, has_model=has_model)


def played(protocol, block, events=(), detections=()):
    io = Rehearsal(protocol, events, detections)
    io.runner.play(block)
    return io


def steps_by_block(protocol, seed):
    return [played(protocol, block).steps for block in plan_blocks(protocol, seed)]
