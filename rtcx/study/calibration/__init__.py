"""`rtcx calibrate`: fit a personal detector and cross-validate it.

The terms *step*, *score*, *contrast* and *evidence* are explained in `rtcx.detect`, and *no-control time* and
*trace* in `rtcx.study.scoring`. Here a *run* is one recording with its features, and a *fold* is a block of
consecutive trials that cross-validation holds out together.
"""
