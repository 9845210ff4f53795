"""Work on whole recordings. Each function does what the command of its name does.

- A *switch* is a detector used like a button, which the person presses by imagining a movement (the *task*).
- A *cue* is the prompt to start a task, and a *trial* is one cue with its imagery. An *idle cue* asks the
  participant to do nothing. A *block* is a period of rest, or a series of trials, between two breaks.
- A *hit* is a detection soon after a cue. *Chance* is the share of cues that the same detections would hit if
  they were unrelated to the cues.
- The *verdict* says whether the hits are better than chance, and the *grade* whether the switch is usable.
"""

import lazy_loader

# The names in __init__.pyi load on first use: the live path imports this package too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
