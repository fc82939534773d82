# Required: the tarball from `npm pack`, as a path on the machine that runs Ansible.
syncgate_package: ""

# The keys to link. Each has user, key and paths, and may have name and flags (any more arguments of syncgate link).
syncgate_links: []

# The programs land in PREFIX/bin.
syncgate_prefix: /usr/local
