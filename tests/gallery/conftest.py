"""The benchmarks are not installed, so these tests import them from the checkout."""

import sys

from support.harness import ROOT

sys.path.append(str(ROOT))
