name: bmsseg
display_name: bmsseg
contributions:
  commands:
    - id: bmsseg.widget
      title: Segment
      python_name: bmsseg.napari_plugin.widget:SegmentWidget
  widgets:
    - command: bmsseg.widget
      display_name: Segment
