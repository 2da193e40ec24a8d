const HOLD_FIRST_MS = 500; // a tap does not arm
const HOLD_SIGN_MS = 30;

// Torque for as long as a finger, the mouse or Enter keeps the button down. The device ends it if the signs stop.
class Hold {
  constructor(give, stop, sign) {
    Object.assign(this, {give, stop, sign, down: false, asked: false});
    const button = $("hold");
    button.onpointerdown = (event) => event.button === 0 && this.press();
    button.onkeydown = (event) => event.key === "Enter" && !event.repeat && this.press();
    button.onpointerup = button.onpointercancel = button.onpointerleave = () => this.release();
    button.onkeyup = button.onblur = () => this.release();
    button.oncontextmenu = (event) => event.preventDefault(); // a phone's answer to a long press
    addEventListener("blur", () => this.release());
    document.addEventListener("visibilitychange", () => this.release());
  }

  press() {
    if (this.down || $("hold").disabled) return;
    this.down = true;
    this.arming = setTimeout(() => {
      this.asked = true;
      this.signing = setInterval(this.sign, HOLD_SIGN_MS);
      this.give("arm", "holding");
    }, HOLD_FIRST_MS);
  }

  release() {
    const asked = this.asked;
    this.cancel();
    if (asked) this.stop();
  }

  cancel() {
    clearTimeout(this.arming);
    clearInterval(this.signing);
    this.down = this.asked = false;
  }

  // A disabled button gets no release event, so it lets go by itself.
  show(state, usable) {
    const enabled = usable && (this.asked || ["off", "fault"].includes(state.state));
    if (!enabled) this.release();
    $("hold").disabled = !enabled;
    $("hold").classList.toggle("held", this.down);
    setText($("hold"), this.asked ? "Let go to stop" : this.down ? "Keep holding" : "Hold to run");
  }
}
