// The emulator refuses what a GPU would, so that passing on it means something.
#include "tests/emulator/emulator.hpp"

#include "host/backend/cuda/blas.hpp"
#include "tests/emulator/ptx.hpp"
#include "tests/support/support.hpp"

namespace klarm::test {
namespace {

TEST(Emulator, RefusesPtxThatItDoesNotKnow) {
  const auto translate = [](const char* instruction) {
    emulator::translate_ptx(
        fmt::format(".target sm_80\n.visible .entry k(\n)\n{{\n{};\nret;\n}}\n", instruction));
  };
  EXPECT_NO_THROW(translate("sqrt.rn.f32 %f1, %f2"));
  for (const char* instruction :
       {"sqrt.approx.f32 %f1, %f2", "bar.sync 0", "atom.global.add.f32 %f1, [%rd1], %f2",
        "ld.shared.f32 %f1, [%rd1]", "cvt.rn.ftz.f32.f64 %f1, %fd1", "mov.u32 %r1, %tid.y"}) {
    EXPECT_THROW(translate(instruction), std::invalid_argument) << instruction;
  }
}

TEST(Emulator, DoesAStreamsWorkOnlyWhenTheHostWaits) {
  emulator::reset({});
  const cuda::Stream stream;
  cuda::Buffer buffer;
  int value = 7, copy = 0;
  buffer.upload(&value, sizeof value, stream);
  ASSERT_EQ(
      cudaMemcpyAsync(&copy, buffer.as<int>(), sizeof copy, cudaMemcpyDeviceToHost, stream.get()),
      cudaSuccess);
  EXPECT_EQ(copy, 0);
  stream.wait();
  EXPECT_EQ(copy, 7);
}

TEST(EmulatorDeathTest, EnforcesTheRulesOfMemoryAndOfCublas) {
  emulator::reset({.architectures = {80, 80}});
  const cuda::Stream stream;
  const cuda::Blas blas(cuda::load_blas(""), stream);
  cuda::Buffer own, foreign;
  auto* at = static_cast<float*>(own.reserve(100 * sizeof(float)));
  ASSERT_EQ(cudaSetDevice(1), cudaSuccess);
  foreign.reserve(sizeof(float));
  EXPECT_DEATH(stream.wait(), "current device");
  ASSERT_EQ(cudaSetDevice(0), cudaSuccess);

  float value = 0;
  EXPECT_DEATH(value = *static_cast<volatile float*>(at), "");
  EXPECT_DEATH(stream.download(&value, at + 100, sizeof value), "within an allocation");
  EXPECT_DEATH(stream.download(&value, foreign.as<float>(), sizeof value), "belongs to the device");
  blas.multiply(Precision::single, {3, 2, 4, {at, 3}, {at + 20, 4}, {at + 40, 3}});
  EXPECT_DEATH(
      blas.multiply(Precision::single, {3, 2, 4, {at, 3, 0, true}, {at + 20, 4}, {at + 40, 3}}),
      "leading dimension");
  EXPECT_DEATH(blas.multiply(Precision::single, {3, 2, 4, {at, 3}, {at + 20, 4}, {at + 22, 3}}),
               "apart");
  EXPECT_DEATH(
      blas.multiply_batch(Precision::single, {3, 2, 4, {at, 3}, {at + 20, 4}, {at + 40, 3, 5}}, 2),
      "overlap");
}

}  // namespace
}  // namespace klarm::test
