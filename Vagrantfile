# `vagrant up`, then `scripts/vagrant-demo`. docs/vagrant.md lists the settings.

Vagrant.configure("2") do |config|
  config.vm.box = ENV.fetch("BPSDN_BOX", "cloud-image/debian-12")
  config.vm.box_url = ENV["BPSDN_BOX_URL"] if ENV["BPSDN_BOX_URL"]
  config.vm.box_check_update = false
  config.vm.boot_timeout = 900

  # rsync needs no guest additions, and is the same under both providers.
  config.vm.synced_folder ".", "/vagrant", disabled: true
  config.vm.synced_folder ".", "/home/vagrant/backpressure-sdn",
    type: "rsync", rsync__exclude: [".git/", ".venv/", ".*_cache/", "/results/"]

  cpus = Integer(ENV.fetch("BPSDN_CPUS", "2"))
  memory_mb = Integer(ENV.fetch("BPSDN_MEMORY_MB", "2048"))
  arm = RbConfig::CONFIG["host_cpu"].match?(/aarch64|arm64/)

  config.vm.provider "virtualbox" do |machine|
    machine.cpus = cpus
    machine.memory = memory_mb
  end

  config.vm.provider "libvirt" do |machine|
    machine.cpus = cpus
    machine.memory = memory_mb
    if ENV["BPSDN_LIBVIRT_DRIVER"] == "qemu" # Software emulation, for hosts without KVM.
      machine.driver = "qemu"
      machine.cpu_mode = "custom"
      machine.cpu_model = arm ? "cortex-a57" : "Nehalem"
    end
    if arm
      machine.machine_type = "virt"
      machine.loader = ENV.fetch("BPSDN_FIRMWARE", "/usr/share/qemu-efi-aarch64/QEMU_EFI.fd")
      machine.cpu_mode = "host-passthrough" unless ENV["BPSDN_LIBVIRT_DRIVER"] == "qemu"
      machine.features = ["gic"]
      machine.inputs = []
      machine.graphics_type = "none"
    end
  end

  config.vm.provision "shell", privileged: false, inline: "backpressure-sdn/scripts/setup"
end
