/// Waits for a child in the background, so that it leaves no zombie.
pub fn reap(mut child: std::process::Child) {
    std::thread::spawn(move || child.wait());
}
