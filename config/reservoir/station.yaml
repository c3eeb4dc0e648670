# Three pumps fill a hilltop reservoir by a plan: at night, and never at the evening's peak price.
format: 1
name: oakridge
timezone: Europe/Berlin
cycle: 2 s

models:
  end-suction-125:
    frequency: 50 Hz
    curve:
      - [flow (m3/h), head (m), shaft power (kW)]
      - [0, 86, 24]
      - [60, 84.5, 30]
      - [120, 80.5, 37.5]
      - [180, 73, 45]
      - [240, 62, 52]
      - [300, 47, 57]
    motor: {power: 55 kW, efficiency: 94.5 %}

patterns:
  town-day:
    step: 2 h
    values: [0.4, 0.35, 0.7, 1.5, 1.35, 1.1, 1.0, 1.0, 1.3, 1.55, 1.15, 0.6]

plant:
  reservoirs:
    works: {head: 102 m}
  junctions:
    header: {elevation: 100 m}
    town: {elevation: 112 m, demand: 170 m3/h, pattern: town-day}
  tanks:
    hilltop: {elevation: 155 m, diameter: 28 m, height: 6 m, min_level: 1 m, max_level: 5.8 m, level: 3.5 m}
  pipes:
    main: {from: header, to: town, length: 2400 m, diameter: 350 mm, hazen_williams: 125, minor_loss: 6}
    riser: {from: town, to: hilltop, length: 900 m, diameter: 350 mm, hazen_williams: 125}
  pumps:
    P1: &pump {model: end-suction-125, from: works, to: header, drive: {min: 42 Hz, max: 50 Hz}}
    P2: *pump
    P3: *pump

control:
  fill:
    machines: [P1, P2, P3]
    hold: hilltop.level
    at: 3.5 m                   # what regulation holds when no plan is in charge
    max_running: 2
    min_run: 30 min
    min_rest: 15 min

tariff:
  price: 0.22 EUR/kWh
  periods:
    - {hours: "22:00-06:00", price: 0.12 EUR/kWh}
    - {hours: "17:00-20:00", days: Mon-Fri, price: 0.38 EUR/kWh}

plan:
  min_pressure: {town: 3.5 bar}
  groups:
    fill:
      design_peak: {flow: 600 m3/h, lasts: 2 h}
      turnover: 25 %            # keeps the water fresh
      max_starts_per_day: 3

devices:
  plc:
    protocol: modbus-tcp
    host: 127.0.0.1
    port: 5025
    heartbeat: {holding: 10, timeout: 15 s}
    tags:
      hilltop.level: {input: 0, type: int16, unit: mm, range: [0, 6500]}
      header.pressure: {input: 1, scale: 0.01, unit: bar}
      main.flow: {input: 2, scale: 0.1, unit: m3/h}
      P1.frequency: {input: 3, scale: 0.01, unit: Hz}
      P2.frequency: {input: 4, scale: 0.01, unit: Hz}
      P3.frequency: {input: 5, scale: 0.01, unit: Hz}
      P1.power: {input: 6, scale: 0.01, unit: kW}
      P2.power: {input: 7, scale: 0.01, unit: kW}
      P3.power: {input: 8, scale: 0.01, unit: kW}
      P1.running: {discrete: 0}
      P2.running: {discrete: 1}
      P3.running: {discrete: 2}
      P1.fault: {discrete: 3}
      P2.fault: {discrete: 4}
      P3.fault: {discrete: 5}
      P1.run: {coil: 0}
      P2.run: {coil: 1}
      P3.run: {coil: 2}
      P1.frequency_setpoint: {holding: 0, scale: 0.01, unit: Hz}
      P2.frequency_setpoint: {holding: 1, scale: 0.01, unit: Hz}
      P3.frequency_setpoint: {holding: 2, scale: 0.01, unit: Hz}
