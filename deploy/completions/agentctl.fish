agentctl completions fish | source
