# Scans to copy into a config. The first gives the paper's table of F-test thresholds.
scans:
  threshold:
    fit.p_min: [0.4, 0.5, 0.6, 0.7, 0.8]
  block_length:
    blocks.length_s: [1, 5, 20]
  estimator:
    fit.method: [gpf, pc, marginal, physical]
  channels:
    variants:
      gradiometer: {recording.signal: {Z1: 1, Z2: -1}}
      z1_alone: {recording.signal: {Z1: 1}}
