"""Puts the braid binary into a wheel, and the Go source that it is built from into an sdist."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# The binary is static, so on Linux it runs with any C library.
PLATFORM_TAGS = {
    "linux/amd64": "manylinux_2_17_x86_64.musllinux_1_1_x86_64",
    "linux/arm64": "manylinux_2_17_aarch64.musllinux_1_1_aarch64",
    "darwin/amd64": "macosx_12_0_x86_64",
    "darwin/arm64": "macosx_12_0_arm64",
}

# For `go list`: the files that a package of this module needs on any platform.
PACKAGE_FILES = (
    "{{if and .Module .Module.Main}}"
    + "".join("{{range ." + kind + '}}{{$.Dir}}/{{.}}{{"\\n"}}{{end}}' for kind in ("GoFiles", "IgnoredGoFiles", "SFiles", "EmbedFiles"))
    + "{{end}}"
)


class GoBuild(BuildHookInterface):  # type: ignore[type-arg]
    """Builds for the platform that Go does, which GOOS and GOARCH can change."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self.scratch = tempfile.TemporaryDirectory()
        root = Path(self.root).resolve()
        self.module = root / "go" if (root / "go" / "go.mod").exists() else root.parent
        if self.target_name == "sdist":
            listed = self.go("list", "-deps", "-f", PACKAGE_FILES, "./cmd/braid").splitlines()
            for path in [self.module / "go.mod", self.module / "go.sum", *map(Path, filter(None, listed))]:
                build_data["force_include"][str(path)] = f"go/{path.relative_to(self.module)}"
            return
        platform = "/".join(self.go("env", "GOOS", "GOARCH").split())
        if platform not in PLATFORM_TAGS:
            raise RuntimeError(f"the Python package runs on {', '.join(PLATFORM_TAGS)}, but not on {platform}")
        binary = Path(self.scratch.name) / "braid"
        self.go("build", "-trimpath", "-ldflags", f"-s -w -X main.version=v{self.metadata.version}", "-o", str(binary), "./cmd/braid")
        build_data["force_include"][str(binary)] = "braid/bin/braid"
        build_data.update(pure_python=False, tag=f"py3-none-{PLATFORM_TAGS[platform]}")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.scratch.cleanup()

    def go(self, *arguments: str) -> str:
        if shutil.which("go") is None:
            raise RuntimeError("building Braid from source needs Go (https://go.dev/dl); a wheel needs none")
        environment = os.environ | {"CGO_ENABLED": "0"}
        return subprocess.run(["go", *arguments], cwd=self.module, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout
