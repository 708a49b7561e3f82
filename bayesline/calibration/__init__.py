"""Line candidates and detectability: significance, injected lines, and the sigmoid's fit."""
