- name: Ask for Node's version
  ansible.builtin.command: node --version
  register: syncgate_node
  changed_when: false
  failed_when: false
  check_mode: false

- name: Check what this role needs
  ansible.builtin.assert:
    quiet: true
    that:
      - syncgate_package | length > 0
      - syncgate_node.rc == 0 and syncgate_node.stdout[1:] is version('20', '>=')
    fail_msg: Set syncgate_package, and install Node 20 or later, with npm, for all users of the host.

- name: Make a place for the package
  ansible.builtin.file:
    path: "{{ syncgate_prefix }}/share/syncgate"
    state: directory
    mode: "0755"

- name: Copy the package
  ansible.builtin.copy:
    src: "{{ syncgate_package }}"
    dest: "{{ syncgate_prefix }}/share/syncgate/syncgate.tgz"
    mode: "0644"

# The stamp lies inside the installed package and is made last, so a failed or removed install is done again.
- name: Install the package
  vars:
    syncgate_stamp: >-
      {{ syncgate_prefix }}/lib/node_modules/syncgate/.installed-{{ syncgate_tarball.stat.checksum | default('') }}
  block:
    - name: Take the package's checksum
      ansible.builtin.stat:
        path: "{{ syncgate_prefix }}/share/syncgate/syncgate.tgz"
        checksum_algorithm: sha256
      register: syncgate_tarball

    - name: Run npm
      ansible.builtin.shell:
        cmd: >-
          umask 022 &&
          npm install --global --ignore-scripts --no-audit --no-fund --prefix {{ syncgate_prefix | quote }}
          {{ syncgate_prefix | quote }}/share/syncgate/syncgate.tgz &&
          touch {{ syncgate_stamp | quote }}
        creates: "{{ syncgate_stamp }}"
      register: syncgate_install

- name: Install rsync and OpenSSH if they are missing
  ansible.builtin.command:
    argv: ["{{ syncgate_prefix }}/bin/syncgate", install-deps, --role, target, --yes, --json]
  register: syncgate_deps
  changed_when: syncgate_deps.rc == 0 and (syncgate_deps.stdout_lines | last | from_json).changed

# Not the command module, which would expand a $NAME inside a path.
- name: Link each key
  ansible.builtin.shell:
    cmd: >-
      {{ ([syncgate_prefix ~ '/bin/syncgate', 'link', '--json', '--user', item.user]
         + (['--path'] | product(item.paths) | flatten)
         + (['--name', item.name] if item.name is defined else [])
         + (item.flags | default([]))
         + (['--dry-run'] if ansible_check_mode else [])) | map('quote') | join(' ') }}
    stdin: "{{ item.key }}"
  loop: "{{ syncgate_links }}"
  loop_control:
    label: "{{ item.user }}: {{ item.paths | join(', ') }}"
  register: syncgate_linked
  changed_when: syncgate_linked.rc == 0 and (syncgate_linked.stdout | from_json).changed
  # Under --check, link's own dry run tells what would change, once there is a syncgate to ask.
  check_mode: false
  when: not (ansible_check_mode and syncgate_install is changed)
