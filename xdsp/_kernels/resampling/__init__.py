"""Rate conversion at ratios or lengths that a polyphase filter does not suit."""
