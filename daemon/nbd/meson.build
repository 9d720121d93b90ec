nbd_dep = declare_dependency(dependencies: [array_dep])
