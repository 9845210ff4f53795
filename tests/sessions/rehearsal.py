"""A stage with a clock of its own and no LSL, on which the real block runner plays at once."""

from rtcx.sessions.block_runner import BlockRunner
from rtcx.sessions.protocol import Protocol
from rtcx.sessions.schedule import plan_blocks


class Rehearsal:
    """`events` are (time, action) pairs. Each action is called with this stage when its time comes."""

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
    stage = Rehearsal(protocol, events, detections)
    stage.runner.play(block)
    return stage


def steps_by_block(protocol, seed):
    return [played(protocol, block).steps for block in plan_blocks(protocol, seed)]
