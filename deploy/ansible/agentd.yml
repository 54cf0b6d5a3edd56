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

    - name: Install the configuration
      ansible.builtin.copy:
        src: "{{ folder }}/agentd.toml"
        dest: /etc/agentd/
        group: agentd
        mode: "0640"
      notify: Restart agentd

    - name: Install the certificates and scores
      ansible.builtin.copy:
        src: "{{ item }}"
        dest: /etc/agentd/
        group: agentd
        mode: "0640"
      with_fileglob: ["{{ folder }}/*.pem", "{{ folder }}/*.csv"]
      loop_control:
        label: "{{ item | basename }}"
      notify: Reload agentd

    - name: Install the key, unless it was made on the host
      ansible.builtin.copy:
        src: "{{ folder }}/node.key"
        dest: /etc/agentd/
        mode: "0600"
      when: (folder ~ '/node.key') is exists
      diff: false
      notify: Reload agentd

    - name: Give the key to the daemon
      ansible.builtin.file:
        path: /etc/agentd/node.key
        owner: agentd
        group: agentd
        mode: "0600"

    # A failure here skips the handlers, so a running node keeps what it has.
    - name: Check the node's files
      ansible.builtin.command: runuser -u agentd -- agentd --check
      changed_when: false

    - name: Apply the changes
      ansible.builtin.meta: flush_handlers

    - name: Run the daemon
      ansible.builtin.systemd:
        name: agentd
        enabled: true
        state: started
      when: has_systemd | bool

  handlers:
    - name: Restart agentd
      ansible.builtin.systemd:
        name: agentd
        state: restarted
      when: has_systemd | bool

    - name: Reload agentd
      ansible.builtin.systemd:
        name: agentd
        state: reloaded
      when: has_systemd | bool
