---
root: true
extends: eslint:recommended
env: {browser: true, es2017: true}
parserOptions: {ecmaVersion: 2018, sourceType: module}
rules:
  eqeqeq: error
  no-var: error
  prefer-const: error
  semi: error
