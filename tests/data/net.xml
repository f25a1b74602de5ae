<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
  <networkStructure>
    <nodes><node id="São Paulo"/><node id="no"/><node id="a&lt;b"/></nodes>
    <links>
      <link id="L1"><source>São Paulo</source><target>no</target>
        <preInstalledModule><capacity>10.0</capacity><cost>0</cost></preInstalledModule></link>
      <link id="L2"><source>no</source><target>a&lt;b</target>
        <additionalModules><addModule><capacity>2.5</capacity><cost>1</cost></addModule></additionalModules></link>
    </links>
  </networkStructure>
  <demands>
    <demand id="D1"><source>São Paulo</source><target>a&lt;b</target><demandValue>30</demandValue></demand>
    <demand id="D2"><source>a&lt;b</source><target>no</target><demandValue>10</demandValue></demand>
  </demands>
</network>
