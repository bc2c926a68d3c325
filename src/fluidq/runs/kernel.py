"""A Jupyter kernel that needs no registration."""

import os
import signal
import sys
import tempfile
import uuid
from contextlib import suppress
from typing import Any, ClassVar

from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager

_LONGEST_SOCKET_PATH = 100  # macOS allows 103 bytes, and Jupyter adds a suffix such as -1


class OwnKernel(AsyncKernelManager):
    """Starts the Python that is running now, whatever kernels are or are not registered."""

    environment: ClassVar[dict[str, str]] = {
        "MPLBACKEND": "module://matplotlib_inline.backend_inline"
    }
    _running: ClassVar[set["OwnKernel"]] = set()

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Kernels that start together can pick the same TCP port; socket files cannot collide.
        sockets = os.path.join(tempfile.gettempdir(), f"fluidq-{uuid.uuid4().hex[:12]}")
        if os.name == "posix" and sockets.isascii() and len(sockets) < _LONGEST_SOCKET_PATH:
            self.transport, self.ip = "ipc", sockets

    @property
    def kernel_spec(self) -> KernelSpec:
        launch = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return KernelSpec(
            argv=[*launch, "--log-level=CRITICAL"], language="python", env=self.environment
        )

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        await super().start_kernel(**options)
        self._running.add(self)

    async def cleanup_resources(self, restart: bool = False) -> None:  # type: ignore[override]
        self._running.discard(self)
        await super().cleanup_resources(restart)

    @classmethod
    def end_all(cls) -> None:
        """End the kernels that this process is running, even in the middle of a cell."""
        for kernel in list(cls._running):
            if pid := getattr(kernel.provisioner, "pid", None):
                with suppress(OSError):
                    os.kill(pid, signal.SIGTERM)
