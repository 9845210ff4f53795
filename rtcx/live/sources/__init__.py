"""The sources of EEG that rtcx itself publishes as LSL streams: boards, recordings and the simulator."""
