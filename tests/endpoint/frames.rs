//! What a frame is, by its first byte, as the specification gives it.

pub fn is_piece(frame: &[u8]) -> bool {
    matches!(frame[0], 0x01 | 0x02)
}

pub fn is_beacon(frame: &[u8]) -> bool {
    frame[0] == 0x04
}

pub fn is_opening(frame: &[u8]) -> bool {
    frame[0] == 0x06
}

pub fn is_call(frame: &[u8]) -> bool {
    matches!(frame[0], 0x07 | 0x1c)
}

pub fn is_shard(frame: &[u8]) -> bool {
    matches!(frame[0], 0x08..=0x0f)
}

pub fn is_share_request(frame: &[u8]) -> bool {
    frame[0] == 0x12
}

pub fn is_confirmation(frame: &[u8]) -> bool {
    matches!(frame[0], 0x20..=0x3f)
}

pub fn is_packet(frame: &[u8]) -> bool {
    matches!(frame[0], 0x40..=0x7f)
}

pub fn is_fragment(frame: &[u8]) -> bool {
    frame[0] >= 0xe0
}
