import platform
import subprocess
import sys

import pytest

HOLES = """
import psutil
from ens.generation import heap
heap.keep_freed_memory()
blocks = [b"x" * (8 << 20) for _ in range(20)]
del blocks[:-1]
kept = psutil.Process().memory_info().rss
heap.return_freed_memory()
print((kept - psutil.Process().memory_info().rss) >> 20)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's allocator is steered")
def test_freed_memory_is_kept_until_it_is_returned():
    assert int(subprocess.check_output([sys.executable, "-c", HOLES])) > 140
