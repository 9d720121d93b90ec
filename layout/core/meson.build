layout_sources += files()
