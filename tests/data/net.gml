graph [
  node [ id 0 label "S&#227;o Paulo" ]
  node [ id 1 label "no" ]
  node [ id 2 label "a<b" ]
  edge [ source 0 target 1 LinkSpeed "10" LinkSpeedUnits "M" ]
  edge [ source 1 target 2 LinkSpeedRaw 2500000.0 ]
]
