"""The Vagrantfile, with a folder that stands in for the distributions' sites."""

import hashlib
import json
import os
import re
import shutil
import subprocess
import tarfile

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.skipif(
    not (shutil.which("vagrant") or os.environ.get("CI")), reason="needs Vagrant"
)

IMAGES = {
    "SHA256SUMS": ("sha256", " *", "jammy-server-cloudimg-amd64-vagrant.box"),
    "SHA512SUMS": ("sha512", "  ", "debian-12-generic-arm64.qcow2"),
}
TRIALS = """
require "#{ENV["ROOT"]}/vagrant/images"
%w[virtualbox libvirt libvirt virtualbox].zip(%w[amd64 arm64] * 2).each do |provider, arch|
  ENV["BPSDN_ARCH"] = arch
  Images.make_box(provider, "#{Dir.pwd}/#{provider}-#{arch}.box")
  puts "made"
rescue Images::Failure => error
  puts error.message
end
exit
"""
FOREIGN = """
require "#{ENV["ROOT"]}/vagrant/images"
ENV["BPSDN_ARCH"] = (%w[amd64 arm64] - [Images.host_architecture]).first
[%w[virtualbox qemu], %w[libvirt kvm], %w[libvirt qemu]].each do |provider, driver|
  ENV["BPSDN_LIBVIRT_DRIVER"] = driver
  Images.check_architecture(provider)
  puts "allowed"
rescue Images::Failure => error
  puts error.message
end
exit
"""


def vagrant(folder, *arguments, **variables):
    private = {"VAGRANT_HOME": folder / "home", "VAGRANT_DOTFILE_PATH": folder / "state"}
    variables |= private | {"VAGRANT_CHECKPOINT_DISABLE": 1, "ROOT": ROOT}
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    return subprocess.run(
        ["vagrant", *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )


def test_the_vagrantfile_is_valid_and_downloads_nothing_for_that(tmp_path):
    done = vagrant(
        tmp_path, "validate", "--ignore-provider", VAGRANT_CWD=ROOT, BPSDN_IMAGE_SITE="file:///none"
    )
    assert "validated successfully" in done.stdout, done.stderr


def test_a_box_is_made_only_of_an_image_with_its_published_checksum(tmp_path):
    (site := tmp_path / "site").mkdir()
    for sums, (kind, gap, name) in IMAGES.items():
        (site / name).write_text(name)
        (site / sums).write_text(f"{hashlib.new(kind, name.encode()).hexdigest()}{gap}{name}\n")
    (site / "debian-12-generic-amd64.qcow2").write_text("damaged")
    with (site / "SHA512SUMS").open("a") as sums:
        sums.write(f"{'0' * 128}  debian-12-generic-amd64.qcow2\n")
    (tmp_path / "Vagrantfile").write_text(TRIALS)
    done = vagrant(tmp_path, "validate", BPSDN_IMAGE_SITE=site.as_uri())

    first, second, damaged, absent = done.stdout.splitlines()
    assert (first, second, "checksum" in damaged, "VirtualBox 7.1" in absent) == (
        "made",
        "made",
        True,
        True,
    )
    assert sorted(box.name for box in tmp_path.glob("*.box")) == [
        "libvirt-arm64.box",
        "virtualbox-amd64.box",
    ]
    with tarfile.open(tmp_path / "libvirt-arm64.box") as box:
        disks = [
            box.extractfile(d["path"]).read()
            for d in json.load(box.extractfile("metadata.json"))["disks"]
        ]
    assert disks[0] == b"debian-12-generic-arm64.qcow2"
    assert all(part in disks[1] for part in (b"QFI", b"cidata", b"#cloud-config", b"ssh-rsa"))


def test_a_foreign_architecture_is_refused_unless_libvirt_emulates_it(tmp_path):
    (tmp_path / "Vagrantfile").write_text(FOREIGN)
    answers = vagrant(tmp_path, "validate").stdout.splitlines()
    assert [("only emulate" in answer, answer == "allowed") for answer in answers] == [
        (True, False),
        (True, False),
        (False, True),
    ]


def test_vagrants_rsync_keeps_what_was_made_or_edited_in_the_guest(tmp_path):
    arguments = re.search(r"rsync__args: %w\[(.*)\]", (ROOT / "Vagrantfile").read_text())[1]
    host, guest = tmp_path / "host", tmp_path / "guest"
    for folder, names in ((host, ["edited", "new"]), (guest, ["edited", "made"])):
        folder.mkdir()
        for name in names:
            (folder / name).write_text(folder.name)
    os.utime(host / "edited", (0, 0))
    subprocess.run(["rsync", *arguments.split(), f"{host}/", guest], check=True)
    found = {path.name: path.read_text() for path in guest.iterdir()}
    assert found == {"edited": "guest", "made": "guest", "new": "host"}
