"""Runs a command under another Linux kernel, in QEMU, so that a test can load drivers without being root.

The guest has no network card. It sees this machine's files read-only, and may write to one folder.
"""

import os
import shlex
import shutil
import subprocess
from pathlib import Path

from tests.support import missing, program

FILE_SHARING_MODULES = {"virtio_pci": "", "9pnet_virtio": "", "9p": ""}

INIT = """#!/busybox sh
set -e
{insmod}
/busybox mkdir /host
/busybox mount -t 9p -o trans=virtio,msize=262144,cache=loose,ro root /host
/busybox mount -t 9p -o trans=virtio,msize=262144 folder /host{folder}
/busybox mount -t proc proc /host/proc
/busybox mount -t sysfs sysfs /host/sys
/busybox mount -t devtmpfs devtmpfs /host/dev
/busybox mkdir /host/dev/shm
/busybox ip link set lo up
/busybox chroot /host /usr/bin/env {command} || true
/busybox poweroff -f
"""


class Guest:
    """`modules` maps each driver to load to its parameters. Skips the test if something is not installed."""

    def __init__(self, modules):
        self._modules = FILE_SHARING_MODULES | modules
        self._qemu = program("qemu-system-x86_64")
        self._busybox = program("busybox")
        self._modprobe = program("modprobe")
        if subprocess.run(["ldd", self._busybox], capture_output=True).returncode == 0:
            missing("a statically linked busybox")
        self._kernel = Path(os.environ.get("GUEST_KERNEL", "")).resolve()
        images = sorted(self._kernel.glob("boot/vmlinuz-*"))
        if not images:
            missing("a kernel in $GUEST_KERNEL, from .ci/fetch_kernel")
        self._image = images[-1]

    def run(self, command, environment, folder, timeout_s):
        """Boot, run the command as root, and power off. Returns all that the guest printed."""
        folder = folder.resolve()
        environment = environment | {"TMPDIR": "/dev/shm"}
        command = [*(f"{name}={value}" for name, value in environment.items()), *map(str, command)]
        options = {
            "-accel": "tcg",  # emulation needs no access to KVM
            "-cpu": "Nehalem",  # the oldest that NumPy runs on; AVX is slow to emulate
            # The guest's clock counts its instructions, so a loaded host makes it miss no deadline.
            "-icount": "shift=0",
            "-m": "2G",
            "-nic": "none",
            "-display": "none",
            "-serial": "stdio",
            "-kernel": self._image,
            "-initrd": self._initramfs(command, folder),
            "-append": "console=ttyS0 quiet panic=-1",
        }
        qemu = [self._qemu, "-nodefaults", "-no-reboot", *(part for pair in options.items() for part in pair)]
        qemu += _share("root", "/", "readonly=on") + _share("folder", folder, "readonly=off")
        console = folder / "console.txt"
        with console.open("ab") as output:
            try:
                subprocess.run(
                    qemu, stdin=subprocess.DEVNULL, stdout=output, stderr=output, timeout=timeout_s
                )
            except subprocess.TimeoutExpired:
                output.write(f"\nThe guest was stopped after {timeout_s} s.".encode())
        return console.read_text(errors="replace")

    def _initramfs(self, command, folder):
        tree = folder / "initramfs"
        tree.mkdir()
        shutil.copy(self._busybox, tree / "busybox")
        insmod = []
        for path in self._module_files():
            shutil.copy(path, tree)
            parameters = self._modules.get(path.name.partition(".")[0], "")
            insmod.append(f"/busybox insmod /{path.name} {parameters}")
        init = tree / "init"
        init.write_text(
            INIT.format(
                insmod="\n".join(insmod), folder=shlex.quote(str(folder)), command=shlex.join(command)
            )
        )
        init.chmod(0o755)
        names = "\n".join(path.name for path in tree.iterdir()).encode()
        cpio = [self._busybox, "cpio", "-o", "-H", "newc"]
        archive = folder / "initramfs.cpio"
        archive.write_bytes(subprocess.check_output(cpio, input=names, cwd=tree))
        shutil.rmtree(tree)
        return archive

    def _module_files(self):
        """The modules and all that they depend on, in the order to load them."""
        version = self._image.name.removeprefix("vmlinuz-")
        where = ["--dirname", self._kernel, "--set-version", version, "--config", os.devnull]
        listing = subprocess.check_output(
            [self._modprobe, *where, "--show-depends", "--all", *self._modules], text=True
        )
        lines = [line for line in listing.splitlines() if line.startswith("insmod ")]
        return list(dict.fromkeys(Path(line.removeprefix("insmod ").strip()) for line in lines))


def _share(tag, path, access):
    escaped = str(path).replace(",", ",,")
    return [
        *("-fsdev", f"local,id={tag},path={escaped},security_model=none,multidevs=remap,{access}"),
        *("-device", f"virtio-9p-pci,fsdev={tag},mount_tag={tag}"),
    ]
