# `vagrant up`, then `scripts/vagrant-demo`. docs/how-to/vagrant.md lists the settings.

require_relative "vagrant/images"

watch_port = 8642
own_box = ENV["BPSDN_BOX"] || ENV["BPSDN_BOX_URL"]
box_file = File.join(__dir__, ".vagrant", "image.box")

Vagrant.configure("2") do |config|
  config.vm.box = ENV.fetch("BPSDN_BOX", own_box ? "bpsdn-own" : Images.for_provider(:virtualbox).box)
  config.vm.box_url = own_box ? ENV["BPSDN_BOX_URL"] : box_file
  config.trigger.before :up do |trigger|
    trigger.ruby do |_, machine|
      Images.check_architecture(machine.provider_name)
      Images.make_box(machine.provider_name, box_file, machine.ui) unless own_box || machine.box
    end
  end
  config.trigger.after(:up) { |trigger| trigger.ruby { FileUtils.rm_f(box_file) } }
  config.vm.box_check_update = false
  config.vm.boot_timeout = 900

  # rsync needs no guest additions, and is the same under both providers.
  # Vagrant's own arguments have --delete, which would remove the files that were made in the guest.
  # With --update, a file that was edited there stays until the host's copy is edited too.
  config.vm.synced_folder ".", "/vagrant", disabled: true
  config.vm.synced_folder ".", "/home/vagrant/backpressure-sdn",
    type: "rsync", rsync__args: %w[--verbose --archive --update --compress --copy-links],
    rsync__exclude: [".git/", ".python/", ".venv/", ".*_cache/", "/results/"]

  cpus = Integer(ENV.fetch("BPSDN_CPUS", "2"))
  memory_mb = Integer(ENV.fetch("BPSDN_MEMORY_MB", "2048"))
  arm = Images.architecture == "arm64"
  forwarded = { guest: watch_port, host: watch_port, host_ip: "127.0.0.1", id: "watch" }
  config.vm.network "forwarded_port", **forwarded

  config.vm.provider "virtualbox" do |machine, override|
    # VirtualBox forwards to the guest's NAT address, and the page is served on its loopback alone.
    override.vm.provision "shell", run: "always", inline: <<~RELAY
      systemctl is-active --quiet bpsdn-watch.socket || systemd-run --unit bpsdn-watch \\
        --socket-property ListenStream=10.0.2.15:#{watch_port} \\
        /lib/systemd/systemd-socket-proxyd 127.0.0.1:#{watch_port}
    RELAY
    machine.cpus = cpus
    machine.memory = memory_mb
  end

  config.vm.provider "libvirt" do |machine, override|
    override.vm.box = Images.for_provider(:libvirt).box unless own_box
    override.vm.network "forwarded_port", **forwarded, guest_ip: "127.0.0.1"
    machine.machine_virtual_size = 16 unless own_box
    machine.cpus = cpus
    machine.memory = memory_mb
    if Images.emulated? # For hosts without KVM, and for a foreign architecture.
      machine.driver = "qemu"
      machine.machine_arch = arm ? "aarch64" : "x86_64"
      machine.cpu_mode = "custom"
      machine.cpu_model = arm ? "cortex-a57" : "Nehalem"
    end
    if arm
      machine.machine_type = "virt"
      machine.loader = ENV.fetch("BPSDN_FIRMWARE", "/usr/share/qemu-efi-aarch64/QEMU_EFI.fd")
      machine.cpu_mode = "host-passthrough" unless Images.emulated?
      machine.features = ["gic"]
      machine.inputs = []
      machine.graphics_type = "none"
    end
  end

  config.vm.provision "shell", privileged: false, inline: "backpressure-sdn/scripts/setup"
end
