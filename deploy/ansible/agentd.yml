# Installs the package and each host's folder from `agentctl cluster init DIR --hosts FILE`:
#
#     ansible-playbook -i DIR/inventory.ini deploy/ansible/agentd.yml -e package=agentd.deb
#
# package  the .deb; leave it out to change only the nodes' files
# cluster  DIR, if the inventory lies elsewhere
# batch    how many hosts to change at a time; 1 makes a rolling upgrade
---
- name: Install agentd
  hosts: agentd_nodes
  # A host that is entered as root may have no sudo.
  become: "{{ ansible_facts['user_uid'] | default(0) != 0 }}"
  gather_facts: false
  serial: "{{ batch | default('100%') }}"
  vars:
    # Ansible would look for a relative path beside the playbook.
    here: "{{ lookup('ansible.builtin.env', 'PWD') }}"
    nodes: "{{ [here, cluster | default(inventory_dir), 'nodes'] | path_join }}"
    folder: "{{ nodes }}/{{ inventory_hostname }}"
    trial: /etc/agentd.trial
    owed: /run/agentd-needs
    has_systemd: "{{ ansible_facts['service_mgr'] == 'systemd' }}"

  tasks:
    - name: Gather facts
      ansible.builtin.setup:
        gather_subset: [min]
      become: false

    - name: Install the package
      when: package is defined
      block:
        - name: Copy the package
          ansible.builtin.copy:
            src: "{{ [here, package] | path_join }}"
            dest: /var/cache/agentd.deb
            mode: "0644"

        - name: Install it
          ansible.builtin.apt:
            deb: /var/cache/agentd.deb
            allow_downgrade: true

    # New files are tried on a copy of the node's folder, so that bad ones never reach the real one.
    - name: Try the node's files, then install them
      block:
        - name: Copy the installed files
          ansible.builtin.shell: rm -rf {{ trial }} && cp -aH /etc/agentd {{ trial }}
          changed_when: false

        - name: Add the configuration, certificates, scores and any key
          ansible.builtin.copy:
            src: "{{ item }}"
            dest: "{{ trial }}/"
            group: agentd
            mode: "{{ '0600' if item.endswith('.key') else '0640' }}"
          with_fileglob:
            - "{{ folder }}/agentd.toml"
            - "{{ folder }}/*.pem"
            - "{{ folder }}/*.csv"
            - "{{ folder }}/node.key"
          loop_control:
            label: "{{ item | basename }}"
          changed_when: false
          diff: false

        - name: Give the key to the daemon
          ansible.builtin.file:
            path: "{{ trial }}/node.key"
            owner: agentd
            group: agentd
            mode: "0600"
          changed_when: false

        - name: Check them
          ansible.builtin.command:
            cmd: runuser -u agentd -- agentd --check --config {{ trial }}/agentd.toml
          changed_when: false

        # A restart or reload is noted on the host first, so a run that fails leaves it to the next.
        - name: Install those that differ
          ansible.builtin.shell: |
            set -e
            for file in agentd.toml node.key *.pem *.csv; do
                [ -e "$file" ] || continue
                new=$(stat -Lc '%u %g %a' "$file")
                old=$(stat -Lc '%u %g %a' "/etc/agentd/$file" || true)
                if [ "$new" = "$old" ] && cmp -s "$file" "/etc/agentd/$file"; then continue; fi
                if [ "$file" = agentd.toml ]; then step=restart; else step=reload; fi
                touch {{ owed }}-$step
                cp -p "$file" /etc/agentd/.new
                mv /etc/agentd/.new "/etc/agentd/$file"
                echo "$file"
            done
          args:
            chdir: "{{ trial }}"
          register: installed
          changed_when: installed.stdout != ""
      always:
        - name: Remove the copy
          ansible.builtin.file:
            path: "{{ trial }}"
            state: absent
          changed_when: false

    - name: Apply the changes
      when: has_systemd | bool
      block:
        - name: Restart the daemon, for a new configuration
          ansible.builtin.shell: systemctl restart agentd && rm {{ owed }}-*
          args:
            removes: "{{ owed }}-restart"

        - name: Reload it, for other new files
          ansible.builtin.shell: systemctl reload-or-restart agentd && rm {{ owed }}-reload
          args:
            removes: "{{ owed }}-reload"

        - name: Run it
          ansible.builtin.systemd:
            name: agentd
            enabled: true
            state: started
