"""The engine, which turns samples into hops. It uses no clock, socket, file or thread.

- A *window* is the latest stretch of filtered EEG, 4 s by default.
- A *hop* is the advance from one window to the next, 1 s by default, and also the results for one window.
- A *step* is one of a model's decisions, of which there are about ten per second.
- The *montage* is the set of channels that rtcx uses.
- A *fault* is any signal quality other than "good", such as "flat" or "spike".
- The engine is *armed* unless the operator has told it to report no detections.
"""
