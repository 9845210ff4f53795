"""The user interfaces: the dashboard, the participant's window, the start window and the terminal view.

The operator controls a run (rtcx working on live EEG) from the dashboard or the terminal. The participant is
the person who wears the electrodes. A hop is one advance of the sliding window, and gives one value of each
measure. A switch is a detector that the participant uses like a button, by imagining a movement.
"""
