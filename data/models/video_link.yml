# A link of capacity 3 that carries a video stream, with zero and unequal net rates.
format: 1
labels: [paused, quiet scene, steady, action, key frames]
generator:
  - [-1.5, 1, 0.25, 0, 0.25]
  - [0.5, -1.5, 0.75, 0.25, 0]
  - [0.25, 1, -2, 0.5, 0.25]
  - [0, 0.5, 1, -2, 0.5]
  - [0.5, 1, 1, 1.5, -4]
rates: [-3, -1, 0, 1.5, 4]
inflow: [0, 2, 3, 4.5, 7]
