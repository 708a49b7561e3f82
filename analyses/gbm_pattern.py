"""Learn the pattern that bayesline ships for GBM, and try it on bursts that did not teach it.

    python analyses/gbm_pattern.py FOLDER [PATTERN.nc]

FOLDER has one subfolder of CSPEC files and responses for each burst. To renew the shipped pattern,
name bayesline/lines/patterns/gbm_pattern.nc as PATTERN.nc.
"""

import sys
from pathlib import Path

import bayesline as bl

folders = sorted(path for path in Path(sys.argv[1]).iterdir() if path.is_dir())
pattern = bl.learn_pattern(folders)
print(pattern)
if len(sys.argv) > 2:
    pattern.attrs["left_out"] = "[]"  # paths on this computer mean nothing to other users
    pattern.save(sys.argv[2])

print("\nEach burst with perfect responses, and with a pattern learned from the others")
print("burst        largest |z|  | largest |z|  rms of z  p-value  detected")
for folder in folders:
    others = bl.learn_pattern([each for each in folders if each != folder])
    (naive,), (fair,) = (bl.search(folder, pattern=each).bursts for each in ("none", others))
    print(
        f"{fair.burst:12} {naive.z_max:11.1f}  | {fair.z_max:11.1f} {fair.z_rms:9.2f} "
        f"{fair.p_value:8.2g}  {fair.detected}"
    )
