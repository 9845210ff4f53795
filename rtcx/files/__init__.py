"""Readers of recordings, exports, and writers of XDF, tables and JSON.

- A *recording* is a file of EEG. A *marker* or *event* is a label with a time, such as a cue.
- A *gap* is a place where the samples are not continuous. Its duration is 0 if that is not known. Readers
  first collect gaps as *breaks*, which are pairs of (index of the next sample, seconds missing).
- A *signal* is any channel of a file, whether or not it is EEG.
- `Recording.stored` holds the metadata that rtcx saved with a recording of its own, such as the config.
- A *session* is a run in which rtcx leads a participant through a protocol, which is a list of *blocks*. File
  names call it a *sitting*.
"""
