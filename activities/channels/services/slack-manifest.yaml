display_information:
  name: Springdrift
  description: Your personal agent.
features:
  app_home:
    home_tab_enabled: false
    messages_tab_enabled: true
    messages_tab_read_only_enabled: false
  bot_user:
    display_name: Springdrift
    always_online: true
  slash_commands:
    - command: /springdrift
      description: Stop the agent, or ask what it is doing
      usage_hint: stop | new | status | why | schedule
      should_escape: false
oauth_config:
  scopes:
    bot: ["chat:write", "commands", "files:read", "files:write", "im:history", "im:write"]
settings:
  event_subscriptions:
    bot_events: [message.im]
  interactivity:
    is_enabled: true
  socket_mode_enabled: true
  org_deploy_enabled: false
  token_rotation_enabled: false
